"""What `aopit evaluate` adds to the pipeline, and how long an experiment takes."""

from measuring import AOPIT, Table, usage_of  # isort: skip

from pathlib import Path


def evaluation_rows(table: Table, folder: Path) -> None:
    for seconds in (20, 1200):
        bag = folder / f"talkers{seconds}"
        usage_of([*AOPIT, "simulate", "--scenario", "talkers", "--duration", seconds, "-o", bag])
        tracking, scoring = (
            min(usage_of([*AOPIT, name, bag, "-o", folder / output]).cpu_s for _ in range(2))
            for name, output in (("track", "rows.csv"), ("evaluate", "scored"))
        )
        case = f"`aopit evaluate` over `aopit track`, a bag of {seconds} s"
        table.row(case, f"{scoring:.1f} s", f"{tracking:.1f} s", scoring / tracking, 1.3)
    levels = "--sweep", "simulator.snr_db=-10,-5,0,5,10,15,20", "--seeds", 20
    used = usage_of([*AOPIT, "experiment", "--scenario", "doa", *levels, "-o", folder / "snr"])
    table.row("6 methods, 7 levels and 20 seeds of `doa`: seconds", "", "", used.wall_s, 180)
