"""Questions asked of a whole file: totals far ahead, a total's nodes, and the sites to audit first."""
