"""Do realistic jobs, on default settings, end in a part? Only `fx-ica verify` judges that.

python benchmarks/scoreboard.py report                    the 40 jobs whose count is published
python benchmarks/scoreboard.py tuning [--only 0 spring]  20 others, to develop on
python benchmarks/scoreboard.py tuning --without momentum patience

Each job is finished, which ends with that verdict. A layout is sound if its run has converged, and
its shape is one piece with no hinge or island, both before and after finishing.
Each job's outcome is kept, so a second start goes on. Give a new `--out` after changing the code.
"""

import argparse
import json
import os
import resource
import shutil
import signal
import subprocess
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import geometric_mean, median

from ablation import OFF
from figures import markdown, worsening
from jobs import kind_of, write_job
from ledger import Record

# Nothing may be tuned on the report's seeds.
SEEDS = {"tuning": range(20), "report": range(1000, 1040)}

_COMMANDS = """
import sys
from ablation import switched_off
from fx_ica._cli.main import main

job, folder, rule = sys.argv[1:]
with switched_off(rule):
    main(["run", job, "--out", folder])
"""
_HEADERS = ("job", "end", "evaluations", "objective", "sound", "before finishing")
_HEADERS += ("meets demands", "rounds over run", "CPU s", "misses")


def outcome(job: Path, folder: Path, seconds: int, rule: str = "") -> Record:
    """Run a problem file in a process of its own, unless `folder` has its outcome."""
    kept, run = folder / "outcome.json", folder / "run"
    asked = {"problem": job.read_text("utf-8"), "most_seconds": seconds}
    if kept.exists() and (record := json.loads(kept.read_text("utf-8")))["asked"] == asked:
        return record
    shutil.rmtree(run, ignore_errors=True)
    folder.mkdir(parents=True, exist_ok=True)
    paths = os.pathsep.join([str(Path(__file__).resolve().parent), *filter(None, sys.path)])
    environment = os.environ | {"PYTHONPATH": paths, "OMP_NUM_THREADS": "1"}
    with (folder / "log.txt").open("w") as log:
        command = [sys.executable, "-c", _COMMANDS, job, run, rule]
        child = subprocess.Popen(command, stdout=log, stderr=log, env=environment)
        resource.prlimit(child.pid, resource.RLIMIT_CPU, (seconds, seconds))
        _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode > 128 or -child.returncode in (signal.SIGINT, signal.SIGTERM):
        raise KeyboardInterrupt
    record = judged(_read(run / "summary.json"), _read(run / "finish.json"))
    if child.returncode and not record["misses"]:
        lines = (folder / "log.txt").read_text("utf-8").splitlines()
        record["misses"] = ["out of time"] if child.returncode == -signal.SIGKILL else lines[-1:]
    record |= {"asked": asked, "seconds": usage.ru_utime + usage.ru_stime}
    (folder / "outcome.new").write_text(json.dumps(record, indent=1), "utf-8")
    (folder / "outcome.new").replace(kept)
    return record


def judged(summary: Record, verified: Record) -> Record:
    """From `summary.json` and `finish.json`. Either is empty if the job did not get that far."""
    missed = [row for row in verified.get("demands", ()) if not row["met"]]
    is_whole = bool(verified) and not verified["dropped"]
    is_whole &= all(row["name"] not in ("pieces", "hinges") for row in missed)
    is_whole &= all(each["kind"] not in ("pieces", "hinges") for each in summary.get("flaws") or ())
    rounds = verified.get("rounds")
    misses = [
        f"{row['name']} {row['reached']:.3g} for {row['wanted']:.3g}"
        for row in missed
        if row["reached"] is not None
    ]
    return {
        **{key: summary.get(key) for key in ("evaluations", "factorizations", "objective")},
        "end": summary.get("stop_reason", "no result"),
        "converged": bool(summary.get("converged")),
        "whole": is_whole,
        "sound": bool(summary.get("converged")) and is_whole,
        "meets_demands": bool(verified.get("meets_demands")),
        "first_excesses": rounds[0]["excesses"] if rounds else {},
        "time_ratio": verified["seconds"]["rounds"] / summary["seconds"]["total"] if rounds else 0,
        "misses": [*filter(None, [verified.get("failure")]), *misses],
    }


def _read(path: Path) -> Record:
    return json.loads(path.read_text("utf-8")) if path.exists() else {}


def score(jobs: dict[str, Path], arguments: argparse.Namespace, rule: str = "") -> list[Record]:
    """Print a row for each job as it ends, and then the counts."""
    out, records = arguments.out / (f"without-{rule}" if rule else "defaults"), []
    print(f"\n{out.name}\n\n{markdown(_HEADERS, [])}", flush=True)
    pool = ThreadPoolExecutor(arguments.processes)
    try:
        runs = [pool.submit(outcome, jobs[n], out / n, arguments.seconds, rule) for n in jobs]
        for name, run in zip(jobs, runs, strict=True):
            records.append(record := run.result())
            row = [name, record["end"], record["evaluations"] or ""]
            row.append("" if record["objective"] is None else f"{record['objective']:.5g}")
            off = [f"{k} {v:+.0%}" for k, v in record["first_excesses"].items() if v > 0.02]
            row += ["yes" if record["sound"] else "NO", "; ".join(off)]
            row += ["yes" if record["meets_demands"] else "NO", f"{record['time_ratio']:.1f}"]
            misses = record["misses"]
            more = [f"{len(misses) - 2} more"] * (len(misses) > 2)
            row += [f"{record['seconds']:.0f}", "; ".join(misses[:2] + more)]
            print(markdown(_HEADERS, [row]).splitlines()[-1], flush=True)
    finally:
        pool.shutdown(cancel_futures=True)
    keys = ("converged", "whole", "sound", "meets_demands", "seconds")
    converged, whole, sound, met, seconds = (sum(each[key] for each in records) for key in keys)
    print(
        f"\nOf {len(records)} jobs, {sound} are sound: {converged} converge, and {whole} are one "
        f"piece with no hinge or island. {met} meet every demand. {seconds / 60:.1f} CPU minutes."
    )
    return records


def compared(without: Sequence[Record], defaults: Sequence[Record]) -> list[object]:
    """The change in sound parts. Then the work and the objectives, where both runs converged."""
    row: list[object] = [sum(a["sound"] for a in without) - sum(b["sound"] for b in defaults)]
    both = [
        (a, b) for a, b in zip(without, defaults, strict=True) if a["converged"] & b["converged"]
    ]
    if not both:
        return row
    for key in ("evaluations", "factorizations"):
        row.append(f"{geometric_mean(a[key] / b[key] for a, b in both):.2f}×")
    losses = [worsening(a["objective"], b["objective"]) for a, b in both]
    return [*row, *(f"{pick(losses):+.1%}" for pick in (min, median, max))]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter, allow_abbrev=False
    )
    add = parser.add_argument
    add("seeds", choices=SEEDS)
    add("--only", nargs="+", default=[], help="seeds, or kinds of job")
    add("--files", nargs="+", type=Path, default=[], help="problem files, as further jobs")
    add("--without", nargs="+", choices=OFF, default=[], metavar="RULE", help="\n".join(OFF))
    add("--seconds", type=int, default=300, help="the most CPU time for a job (300)")
    add("--processes", type=int, default=1, help="jobs at a time (1)")
    add("--out", type=Path, default=Path("results/scoreboard"))
    arguments = parser.parse_args()
    names = {seed: {str(seed), kind_of(seed)} for seed in SEEDS[arguments.seeds]}
    if unknown := set(arguments.only).difference(*names.values()):
        parser.error(f"--only: no {arguments.seeds} job is {' or '.join(sorted(unknown))}")
    jobs = {
        f"{seed}-{kind_of(seed)}": write_job(seed, arguments.out / "jobs" / str(seed))
        for seed in names
        if not arguments.only or names[seed].intersection(arguments.only)
    } | {file.stem: file for file in arguments.files}
    defaults = score(jobs, arguments)
    rows = [[rule, *compared(score(jobs, arguments, rule), defaults)] for rule in arguments.without]
    if rows:
        headers = ["without", "more sound parts", "evaluations", "factorisations"]
        print(f"\n{markdown([*headers, 'least loss', 'median loss', 'most loss'], rows)}")


if __name__ == "__main__":
    main()
