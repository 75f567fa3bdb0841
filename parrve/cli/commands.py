"""Each command: one call to the Python API, and its output."""

import json
import logging
from argparse import Namespace
from collections.abc import Iterable

import parrve
from parrve.cli.console import Console

_SIZE_LIMIT = 3

log = logging.getLogger("parrve")


def init(arguments: Namespace, _: Console) -> int:
    options = {
        name: getattr(arguments, name)
        for name in ("overwrite", "page", "threshold", "shape", "dtype", "dataset")
    }
    made = parrve.init_study(arguments.image, arguments.output, **options)
    _tell(made.lines, made.warnings)
    return 0


def run(arguments: Namespace, console: Console) -> int:
    if arguments.dry_run:
        print(parrve.estimate_memory(arguments.study, memory=arguments.memory))
        return 0
    options = {name: getattr(arguments, name) for name in ("overwrite", "walltime", "memory")}
    results = parrve.run(arguments.study, arguments.output, progress=console.status, **options)
    print(f"\n{parrve.summary(results)}")
    return 0 if all(case.status == "found" for case in results.cases.values()) else _SIZE_LIMIT


def tiles(arguments: Namespace, _: Console) -> int:
    made = parrve.make_tiles(arguments.study, arguments.output, overwrite=arguments.overwrite)
    _tell([*made.lines, f"Wrote {arguments.output} and {made.picture}"], made.warnings)
    return 0


def apparent(arguments: Namespace, _: Console) -> int:
    from parrve.post.summary import apparent_json, apparent_summary

    tensors = parrve.apparent(arguments.study, arguments.tiling)
    print(json.dumps(apparent_json(tensors)) if arguments.json else apparent_summary(tensors))
    return 0


def show(arguments: Namespace, _: Console) -> int:
    from parrve.post.summary import summary_json

    results = parrve.read_results(arguments.results)
    print(
        json.dumps(summary_json(results), indent=1)
        if arguments.json
        else parrve.summary(results, tables=True)
    )
    return 0


def doctor(_: Namespace, __: Console) -> int:
    findings = parrve.diagnose()
    for finding in findings:
        print(f"{finding.part:9}{finding.state:9}{finding.text}")
    return int(any(finding.state == "broken" for finding in findings))


def _tell(lines: Iterable[str], warnings: Iterable[str]) -> None:
    print("\n".join(lines), flush=True)
    for warning in warnings:
        log.warning(warning)
