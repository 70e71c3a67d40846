"""Print time and peak extra memory beside other packages', as Markdown tables.

Exits with 1 if a contender fails, the log-likelihoods differ or a target is missed. A missing
peer or data file is reported, and is not a failure.
"""

from __future__ import annotations

import argparse
import json
import math
import os
import platform
import subprocess
import sys
import tempfile
from pathlib import Path

import harness
from harness import HERE, OURS, Contender, Measurement, Suite


class NotMeasured(Exception):
    """The message says why."""


def succeeds(*command: str) -> bool:
    try:
        return subprocess.run(command, capture_output=True).returncode == 0
    except OSError:
        return False


def measure(suite: str, name: str, contender: Contender, args: argparse.Namespace) -> Measurement:
    """Run one contender in a process of its own, in a scratch folder that peers may write to."""
    with tempfile.TemporaryDirectory() as scratch:
        result, needs = Path(scratch, "result.json"), contender.needs
        if isinstance(contender.run, str):
            if not succeeds(args.rscript, "-e", f"library({needs})"):
                raise NotMeasured(f"missing: R with {needs}")
            try:
                contender.data(args.data).to_csv(Path(scratch, "data.csv"), index=False)
            except FileNotFoundError as error:
                raise NotMeasured(f"missing: {Path(error.filename).name}") from None
            Path(scratch, "code.R").write_text(contender.run)
            command = [args.rscript, HERE / "worker.R", needs, "code.R", "data.csv", result]
        else:
            probe = f"import importlib.util as u; assert u.find_spec({needs!r})"
            pythons = [sys.executable] if needs == OURS else args.peer_python or [sys.executable]
            python = next((one for one in pythons if succeeds(one, "-c", probe)), None)
            if python is None:
                raise NotMeasured(f"{'failed' if needs == OURS else 'missing'}: {needs}")
            command = [python, HERE / "worker.py", suite, name, args.data, result]
        done = subprocess.run(command, cwd=scratch, capture_output=True, text=True)
        if result.exists():
            return Measurement(**json.loads(result.read_text()))
    last = (done.stderr.strip().splitlines() or [f"exit status {done.returncode}"])[-1]
    if last.startswith("FileNotFoundError") and args.data.name in last:
        raise NotMeasured("missing: " + Path(last.rstrip("'")).name)
    print(done.stderr[-2000:], file=sys.stderr)
    raise NotMeasured(f"failed: {last[:100]}")


def row(*cells: str) -> None:
    print("| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |", flush=True)


def number(value: float | None, digits: int) -> str:
    return "" if value is None or math.isnan(value) else f"{value:,.{digits}f}"


def run_contenders(key: str, suite: Suite, args: argparse.Namespace) -> tuple[dict, bool]:
    """Print the table of measurements. Return them, and whether all ran and agree."""
    row("contender", "package", "seconds", "extra MB", "log-likelihood", "check")
    row("---", "---", "---:", "---:", "---:", "---")
    measured: dict[str, Measurement] = {}
    first: dict[str, str] = {}  # by problem, the contender that the others are compared with
    good = True
    for name, contender in suite.contenders.items():
        if args.only and args.only != ("ours" if contender.needs == OURS else "peers"):
            continue
        try:
            one = measured[name] = measure(key, name, contender, args)
        except NotMeasured as why:
            row(name, "", "", "", "", str(why))
            good &= str(why).startswith("missing")
            continue
        check = ""
        if one.llf is not None and (other := first.setdefault(contender.problem, name)) != name:
            gap = abs(one.llf - measured[other].llf)
            agrees = gap <= max(contender.tolerance, suite.contenders[other].tolerance)
            check = f"{'agrees' if agrees else 'DIFFERS'}: {gap:.1g} from {other}"
            good &= agrees
        figures = number(one.seconds, 2), number(one.extra_mb, 0), number(one.llf, 3)
        row(name, one.version, *figures, check)
    return measured, good


def check_targets(suite: Suite, measured: dict[str, Measurement]) -> bool:
    """Print the table of targets, and return whether none was missed."""
    print()
    row("quantity", "measured", "target", "verdict")
    row("---", "---:", "---:", "---")
    good = True
    for target in suite.targets:
        value = math.nan
        if all(name in measured for name in target.names):
            value = target.value(*(measured[name] for name in target.names))
        limits = {"at least": target.at_least, "at most": target.at_most}
        bound = ", ".join(f"{word} {limit:,g}" for word, limit in limits.items() if limit)
        met = (target.at_least or -math.inf) <= value <= (target.at_most or math.inf)
        verdict = "not measured" if math.isnan(value) else "met" if met else "MISSED"
        row(target.text, number(value, 1), bound, verdict if bound else "")
        good &= verdict != "MISSED"
    return good


def program(name: str) -> str:
    """Keep a relative path valid in the scratch folder, without resolving a venv's link."""
    return os.path.abspath(name) if os.path.dirname(name) else name


def main() -> int:
    known = harness.suite_names()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"among {', '.join(known)}")
    parser.add_argument(
        "--peer-python",
        action="append",
        type=program,
        help="an interpreter with the peers (default: this one); repeat it for several",
    )
    parser.add_argument("--rscript", default="Rscript", type=program, help="R's Rscript")
    parser.add_argument(
        "--data",
        type=lambda text: Path(text).resolve(),
        default=HERE.parents[1] / "shared" / "data",
        help="the folder of reference data",
    )
    parser.add_argument("--only", choices=["ours", "peers"], help="run one side alone")
    args = parser.parse_args()
    if unknown := [name for name in args.suites if name not in known]:
        parser.error(f"no suite {unknown[0]!r}; choose from {', '.join(known)}")

    print(f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores")
    good = True
    for key in args.suites or known:
        suite = harness.load(key)
        print(f"\n## {suite.title}\n\n" + (f"{suite.note}\n\n" if suite.note else ""), end="")
        measured, agree = run_contenders(key, suite, args)
        good &= agree
        if suite.targets:
            good &= check_targets(suite, measured)
    return 0 if good else 1


if __name__ == "__main__":
    sys.exit(main())
