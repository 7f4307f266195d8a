"""What the outlook and the audit find, as plain data for tables, CSV files and reports."""

from dataclasses import dataclass
from datetime import date


@dataclass(frozen=True)
class PastTotal:
    """A period of the history. `coverage` is the share of it that was metered.

    `total` is scaled up to the whole period where a little is missing, and None where much is.
    """

    start: date
    total: float | None
    coverage: float


@dataclass(frozen=True)
class ForecastTotal:
    """A period's forecast, `lead` periods ahead, with its 80% interval once there are errors to size one.

    `metered` is the part of `forecast` that has been read already, in a period that is under way.
    `actual` is known only in the backtest.
    """

    start: date
    lead: int
    forecast: float
    low: float | None
    high: float | None
    year_before: float | None
    actual: float | None = None
    metered: float = 0.0


@dataclass(frozen=True)
class BacktestScore:
    """Errors in percent of `count` forecasts, `first_lead` to `last_lead` periods ahead.

    MAPE is None where a total is not positive. The `year_before` errors are those of repeating the same
    period a year before, on the same forecasts; None if the history is too short for that.
    """

    first_lead: int
    last_lead: int
    count: int
    mape: float | None
    wape: float | None
    year_before_mape: float | None
    year_before_wape: float | None
    coverage: float | None


@dataclass(frozen=True)
class MeterOutlook:
    """`backtest` holds the forecasts of every lead; `learnt` and `notes` are lines for a person."""

    meter_id: str
    history: list[PastTotal]
    forecasts: list[ForecastTotal]
    backtest: list[ForecastTotal]
    score: BacktestScore | None
    scores_by_lead: list[BacktestScore]
    learnt: list[str]
    notes: list[str]


@dataclass(frozen=True)
class Outlook:
    """`period` is "day", "week" or "month". `unit` is that of the totals, if the file gave one."""

    period: str
    model: str
    unit: str | None
    meters: list[MeterOutlook]
    left_out: dict[str, str]


@dataclass(frozen=True)
class Cluster:
    """Sites with days of one shape. Profiles hold 24 local hours, as multiples of a site's mean load."""

    number: int
    sites: list[str]
    working_day: list[float]
    day_off: list[float]


@dataclass(frozen=True)
class SiteAudit:
    """A site's place in the queue.

    `excess` is the energy above the norm in the hours that `reason` names, over the audited days;
    `excess_percent` sets it against the norm of all hours. `steadiness` is the share of days, 0 to 1, on
    which those hours ran above the norm.

    `daily_load` and `daily_norm` follow `Audit.days`, with None for a day without readings. `hourly_load`
    and `hourly_norm` are the mean energy in each of the 24 local hours of the audited days.
    """

    rank: int
    meter_id: str
    cluster: int
    score: float
    load: float
    norm: float
    excess: float
    excess_percent: float
    steadiness: float
    reason: str
    daily_load: list[float | None]
    daily_norm: list[float | None]
    hourly_load: list[float | None]
    hourly_norm: list[float | None]


@dataclass(frozen=True)
class Audit:
    """Norms are learnt on the `days` before `audited_from`. `sites` is the queue, worst first.

    `unit` is that of energy, if the file gave one. `left_out` gives the reason for each site not ranked.
    """

    days: list[date]
    audited_from: date
    unit: str | None
    clusters: list[Cluster]
    sites: list[SiteAudit]
    left_out: dict[str, str]
