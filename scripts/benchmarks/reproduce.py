"""The paper's experiments on any folder of cases: a batch for each in RESULTS/paper, and one report on them all.

python scripts/benchmarks/reproduce.py CASES [--timeout SECONDS]
"""

import subprocess

import runs

VARIANTS = {
    "tailored": ("--bound-method", "periods"),
    "no-contingency-resolve": ("--no-contingency-resolve",),
    "no-energy-restriction": ("--no-energy-restriction",),
    **{f"intervals-{method}": ("--ramp-intervals", method) for method in ("zero", "lp", "half-slack", "volume")},
}


def main() -> None:
    parser = runs.parser(__doc__)
    parser.add_argument("--timeout", type=float, help="for every run (default: each case's division's limit)")
    settings = parser.parse_args()
    if not (cases := runs.case_files(settings.cases, settings.only).values()):
        parser.error(f"{settings.cases} holds no such case")
    folder, limit = settings.results / "paper", ("--timeout", settings.timeout) if settings.timeout else ()
    for name, options in VARIANTS.items():  # a failed case is a result too
        subprocess.run(
            runs.command("batch", *cases, "--output-dir", folder / name, "--algorithm", "tailored", *limit, *options)
        )
    subprocess.run(
        runs.command("report", *(folder / name for name in VARIANTS), "--output", folder / "report.html"), check=True
    )


if __name__ == "__main__":
    main()
