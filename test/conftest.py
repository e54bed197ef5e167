import signal
from collections import defaultdict

import pytest

from aopit_ros.core.process import limit_blas_threads

limit_blas_threads()
# A shell's background job ignores Ctrl-C, and the commands that the tests interrupt would too.
signal.signal(signal.SIGINT, signal.default_int_handler)

try:
    from hypothesis import HealthCheck, settings
except ImportError:
    pass
else:
    settings.register_profile(
        "seeded",
        derandomize=True,
        deadline=None,
        max_examples=60,
        database=None,
        suppress_health_check=list(HealthCheck),
    )
    settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--figures", action="store_true", help="print what the accuracy tests measured"
    )
    parser.addoption("--long", action="store_true", help="also run the long scorers and cases")


def pytest_collection_modifyitems(config, items):
    """Leaves out what is marked `long`, `but` for so many of its cases, evenly spread."""
    cases = defaultdict(list)
    for item in items:
        if item.get_closest_marker("long") and not config.getoption("--long"):
            cases[item.nodeid.partition("[")[0]].append(item)
    left_out = []
    for group in cases.values():
        count = group[0].get_closest_marker("long").kwargs.get("but", 0)
        kept = {index * len(group) // count for index in range(count)}
        left_out += [item for index, item in enumerate(group) if index not in kept]
    config.hook.pytest_deselected(items=left_out)
    items[:] = [item for item in items if item not in left_out]


@pytest.fixture
def figure(record_property):
    """Notes a measured value for --figures, and returns it."""

    def note(name, value):
        record_property(name, f"{value:.3g}")
        return value

    return note


@pytest.fixture
def browser(tmp_path):
    from support.browser import Browser

    with Browser(tmp_path / "profile") as browser:
        yield browser


def pytest_terminal_summary(terminalreporter, config):
    if config.getoption("--figures"):
        reports = [
            r for end in ("passed", "failed", "xfailed") for r in terminalreporter.getreports(end)
        ]
        for report in sorted(reports, key=lambda report: report.nodeid):
            if report.user_properties:
                values = ", ".join(f"{name} {value}" for name, value in report.user_properties)
                terminalreporter.write_line(f"{report.nodeid.partition('::')[2]}: {values}")
