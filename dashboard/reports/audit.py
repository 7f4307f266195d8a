"""The audit's report: the queue, each site against its norm, and the clusters."""

from pathlib import Path

from kilocast.dashboard.reports import figures
from kilocast.dashboard.reports.document import (
    MOST_PLOTTED,
    Cell,
    Chart,
    Section,
    Table,
    Tile,
    left_out_section,
    write_report,
)
from kilocast.dashboard.reports.number_formats import amount, counted, percentage, share, titled
from kilocast.studies.results import Audit, Cluster, SiteAudit

_HOURS = list(range(24))
_MOST_NAMED = 12


def write_audit_report(result: Audit, path: Path | str) -> None:
    notes = [
        f"The days from {result.audited_from} to {result.days[-1]}, against norms learnt from {result.days[0]} on. "
        "An excess is a reason to look, not proof of waste: a site may simply be busier than it was."
    ]
    sections = [Section("", [[_queue(result)]], _tiles(result)), *left_out_section(result.left_out)]
    sections += [_site(result, site) for site in result.sites[:MOST_PLOTTED]]
    about = "Sites whose days have the same shape. Load is in multiples of a site's mean."
    sections.append(Section("Clusters", [list(map(_cluster, result.clusters))], notes=[about]))
    write_report(path, "Audit queue", notes, sections)


def _tiles(result: Audit) -> list[Tile]:
    unit = result.unit or ""
    load, norm = sum(site.load for site in result.sites), sum(site.norm for site in result.sites)
    over = [site for site in result.sites if site.excess > 0]
    change = f"{percentage(100 * (load / norm - 1), sign='+')} against the norm" if norm > 0 else ""
    return [
        Tile("Sites", f"{len(result.sites):,}", "", f"in {counted(len(result.clusters), 'cluster')}"),
        Tile("Audited", f"{sum(day >= result.audited_from for day in result.days)}", "days"),
        Tile("Load", amount(load), unit, change),
        Tile(
            "Excess found",
            amount(sum(site.excess for site in over)),
            unit,
            f"at {counted(len(over), 'site')}",
        ),
    ]


def _queue(result: Audit) -> Table:
    rows: list[list[str | Cell]] = [
        [
            Cell(f"{site.rank}. {site.meter_id}", f"site-{site.rank}" if place < MOST_PLOTTED else ""),
            amount(site.excess),
            percentage(site.excess_percent),
            share(site.steadiness, 0),
            str(site.cluster),
            site.reason,
        ]
        for place, site in enumerate(result.sites)
    ]
    columns = ["Site", titled("Excess", result.unit), "Of the norm", "Days over", "Cluster", "Reason"]
    note = "The excess is the energy above the norm in the hours that the reason names."
    if len(rows) > MOST_PLOTTED:
        note += f" The first {MOST_PLOTTED} have plots below."
    return Table("Worst first", columns, rows, note, text_columns=["Reason"])


def _site(result: Audit, site: SiteAudit) -> Section:
    audited = {
        "type": "rect",
        "x0": result.audited_from,
        "x1": result.days[-1],
        "yref": "paper",
        "y0": 0,
        "y1": 1,
    }
    audited |= {"fillcolor": "--faint-band", "line": {"width": 0}, "layer": "below"}
    daily = figures.figure(
        result.days,
        [
            figures.line("Load", site.daily_load, "--ink", 1.1),
            figures.series(0, "Norm", site.daily_norm, 1.1),
        ],
        {"type": "date", "hoverformat": "%a %d %b %Y"},
        shapes=[audited | {"name": "Audited", "showlegend": True}],
    )
    hourly = figures.figure(
        _HOURS,
        [figures.line("Load", site.hourly_load, "--ink"), figures.series(0, "Norm", site.hourly_norm)],
        figures.HOUR_AXIS,
        {"rangemode": "tozero"},
    )
    charts = [
        Chart(titled("Energy by day", result.unit), daily),
        Chart(titled("The mean audited day", result.unit), hourly),
    ]
    return Section(f"{site.rank}. {site.meter_id}", [charts], notes=[site.reason], anchor=f"site-{site.rank}")


def _cluster(cluster: Cluster) -> Chart:
    traces = [
        figures.series(0, "Working day", cluster.working_day),
        figures.series(1, "Day off", cluster.day_off),
    ]
    more = len(cluster.sites) - _MOST_NAMED
    names = ", ".join(cluster.sites[:_MOST_NAMED]) + (f" and {more:,} more" if more > 0 else "")
    plot = figures.figure(_HOURS, traces, figures.HOUR_AXIS, {"rangemode": "tozero", "hoverformat": ".2f"})
    return Chart(f"Cluster {cluster.number}: {counted(len(cluster.sites), 'site')}", plot, names)
