"""A comparison or a sweep on the terminal."""

from isacnet.comparison.labels import labelled
from isacnet.comparison.report import size_line
from isacnet.comparison.result import Comparison
from isacnet.comparison.sweep import Sweep
from isacnet.comparison.tables import brief_table, summary_tables
from isacnet.pages.tables import print_lines, print_table

_BRIEF_WIDTH, _BRIEF_TABLES = 100, 2


def print_result(result: Comparison | Sweep, brief: bool) -> None:
    widest = _BRIEF_WIDTH if brief else None
    if isinstance(result, Sweep):
        for table in result.tables()[: _BRIEF_TABLES if brief else None]:
            print_table(table, widest)
        return
    summary = labelled(result.summary)
    print_lines([size_line(summary), ""], widest)
    for table in [brief_table(summary)] if brief else summary_tables(summary):
        print_table(table, widest)
    print_lines(summary["verdict"] if brief else summary["trade_offs"] + summary["verdict"], widest)
