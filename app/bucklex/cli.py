"""The command line. The solvers are imported only once the input has been read."""

import gc
import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from bucklex.case.overrides import parse_setting
from bucklex.case.reader import read_case
from bucklex.case.schema import Case
from bucklex.commands.examples import copy_example, example_titles, notebook_titles
from bucklex.commands.steps.extensions import load_extensions
from bucklex.errors import BucklexError
from bucklex.extension import Extension
from bucklex.runtime.launch import ensure_ranks, launched_rank
from bucklex.runtime.terminal import printable
from bucklex.version import __version__

app = typer.Typer(
    help="Topology optimization of structures that do not buckle.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

CaseFile = Annotated[Path, typer.Argument(metavar="CASE", help="The case file, in TOML.")]
RunFolder = Annotated[Path, typer.Argument(metavar="DIR", help="A run folder.")]
Output = Annotated[
    Path | None,
    typer.Option("-o", "--output", metavar="DIR", help="Default: a new folder under results/."),
]
Ranks = Annotated[
    int | None, typer.Option("-n", "--ranks", min=1, metavar="RANKS", help="Run under MPI.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a key, as in optimize.2.iterations=50."
    ),
]
Extensions = Annotated[
    list[str] | None,
    typer.Option(
        "--extend", metavar="FILE.py", help="Import this file or module, for its physics."
    ),
]
Strict = Annotated[bool, typer.Option("--strict", help="Exit with 3 if it is not feasible.")]

_INFEASIBLE = 3


def _show_version(asked: bool) -> None:
    if asked:
        print(f"bucklex {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
def init(
    part: Annotated[Path, typer.Argument(metavar="PART", help="A CAD or mesh file.")],
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="CASE", help="Default: beside the part, as .toml."),
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the files.")] = False,
) -> None:
    """Write a case to start from, and a page that shows the part's faces."""
    from bucklex.commands.init import write_starter

    write_starter(part, output, overwrite=overwrite)


@app.command()
def run(
    case: CaseFile,
    output: Output = None,
    ranks: Ranks = None,
    settings: Settings = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from the checkpoint.")] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an earlier run.")] = False,
    extend: Extensions = None,
    strict: Strict = False,
) -> None:
    """Analyse the case, or optimize it if it has [[optimize]]."""
    ensure_ranks(ranks)
    loaded = _read(case, settings)
    from bucklex.commands.run import run_case

    folder = run_case(
        loaded,
        output,
        case.stem,
        resume=resume,
        overwrite=overwrite,
        quiet=False,
        extensions=_extensions(extend),
    )
    if strict:
        from bucklex.runtime.parallel import from_root
        from bucklex.store.records import read_summary

        _require_feasible(from_root(lambda: read_summary(folder).feasible))


@app.command()
def sweep(
    case: CaseFile,
    values: Annotated[
        str, typer.Argument(metavar="KEY=V1,V2,...", help="As in optimize.min_load_factor=2,3,4.")
    ],
    output: Output = None,
    ranks: Ranks = None,
    settings: Settings = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on with the sweep in DIR.")] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace its runs.")] = False,
    fresh: Annotated[bool, typer.Option("--fresh", help="Start no run from the last.")] = False,
    extend: Extensions = None,
) -> None:
    """Run the case for each value of a key, and plot the results against it."""
    ensure_ranks(ranks)
    from bucklex.commands.sweep import sweep_case

    sweep_case(
        case,
        values,
        dict(map(parse_setting, settings or ())),
        output,
        resume=resume,
        overwrite=overwrite,
        fresh=fresh,
        extensions=_extensions(extend),
    )


@app.command()
def compare(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR DIR...", help="Run folders.")],
) -> None:
    """Set runs side by side, with the keys in which their cases differ."""
    from bucklex.commands.compare import compare_runs

    compare_runs(folders)


@app.command()
def check(
    case: CaseFile,
    gradients: Annotated[bool, typer.Option("--gradients", help="Also run Taylor tests.")] = False,
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="PNG", help="Default: results/CASE-check.png."),
    ] = None,
    settings: Settings = None,
    extend: Extensions = None,
) -> None:
    """Mesh the case, draw its supports and loads, and see if its limits are within reach."""
    loaded = _read(case, settings, draft=True)
    from bucklex.commands.check import check_case

    check_case(
        loaded,
        output or Path("results", f"{case.stem}-check.png"),
        gradients=gradients,
        extensions=_extensions(extend),
    )


@app.command()
def verify(
    folder: RunFolder,
    thicken: Annotated[
        bool, typer.Option("--thicken", help="Thicken members that buckle locally, and recheck.")
    ] = False,
    threshold: Annotated[
        float | None,
        typer.Option(
            min=0.01,
            max=0.99,
            help="The density from which a cell is solid. Default: the one that keeps the volume.",
        ),
    ] = None,
    nonlinear: Annotated[
        bool | None,
        typer.Option(
            "--nonlinear/--no-nonlinear",
            help="Follow the elastic load path of the imperfect design. Default: if the mesh is "
            "small, and the case has no ultimate load.",
        ),
    ] = None,
    imperfection: Annotated[
        float | None,
        typer.Option(min=1e-30, max=1e30, metavar="LENGTH", help="Default: 0.1% of the size."),
    ] = None,
    ranks: Ranks = None,
    extend: Extensions = None,
    strict: Strict = False,
) -> None:
    """Recheck a finished run: its part, and its design as black and white."""
    ensure_ranks(ranks)
    from bucklex.commands.verify import verify_run

    report = verify_run(
        folder,
        threshold=threshold,
        thicken=thicken,
        nonlinear=nonlinear,
        imperfection=imperfection,
        extensions=_extensions(extend),
    )
    if strict:
        _require_feasible(report.feasible)


@app.command()
def export(
    folder: RunFolder,
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A .stl, .3mf, .step, .svg, .dxf, .msh or .inp.")
    ],
    quadratic: Annotated[
        bool,
        typer.Option(
            "--quadratic", help="Second-order cells in a .msh, or in the .inp of an unchecked part."
        ),
    ] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file.")] = False,
    tiles: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Of a unit cell: a block of N along each axis."),
    ] = None,
    ultimate: Annotated[
        bool,
        typer.Option("--ultimate", help="A .inp with the imperfection and yield, up to collapse."),
    ] = False,
) -> None:
    """Write a run's part: its shape, or its mesh for another solver."""
    from bucklex.commands.export import export_run

    export_run(
        folder, file, quadratic=quadratic, overwrite=overwrite, tiles=tiles, ultimate=ultimate
    )


@app.command()
def examples(name: Annotated[str | None, typer.Argument(metavar="[NAME]")] = None) -> None:
    """List the examples, or copy one to the current folder."""
    if name is None:
        for example, title in (example_titles() | notebook_titles()).items():
            print(f"{example:22} {title}")
        return
    files = copy_example(name, Path())
    extend = "".join(f" --extend {file}" for file in files if file.suffix == ".py")
    command = "jupyter lab" if files[0].suffix == ".ipynb" else "bucklex run"
    print(f"Wrote {' and '.join(map(str, files))}. Now: {command} {files[0]}{extend}")


def _require_feasible(feasible: bool) -> None:
    if not feasible:
        raise typer.Exit(_INFEASIBLE)


def _read(case: Path, settings: list[str] | None, draft: bool = False) -> Case:
    return read_case(case, dict(map(parse_setting, settings or ())), draft)


def _extensions(names: list[str] | None) -> list[Extension]:
    from bucklex.commands.steps.scope import solver_failures

    with solver_failures():  # The file may be missing on one machine of several.
        return load_extensions(names or ())


def main() -> None:
    # Set before NumPy loads, so that no idle BLAS threads compete with other ranks.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", os.environ.get("OMP_NUM_THREADS", "1"))
    os.environ.setdefault("BUCKLEX_FAST_BLAS", "1")  # This process is ours alone.
    if launched_rank() > 0:  # Help, usage errors and refusals are the same on every rank.
        sys.stdout = sys.stderr = open(os.devnull, "w")  # noqa: SIM115
    try:
        app(prog_name="bucklex")
    except BucklexError as error:
        print(printable(f"error: {error}"), file=sys.stderr, flush=True)
        sys.exit(error.exit_status)
    finally:
        gc.freeze()  # Collecting the libraries' objects at exit takes half a second.
