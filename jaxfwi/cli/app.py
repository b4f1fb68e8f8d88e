"""The command line. Nothing heavy is imported until a command runs, so that `--help` is quick."""

import sys
import warnings
from pathlib import Path
from typing import Annotated

import typer

import jaxfwi
from jaxfwi.cli.startup import tune_own_process
from jaxfwi.cli.streams import steady_streams
from jaxfwi.programs.cache import keeping_compilations

app = typer.Typer(
    help="Derivative-free full waveform inversion, for layers and in two dimensions. Start with: jaxfwi demo",
    no_args_is_help=True,
    rich_markup_mode="markdown",  # the default would take [line] for a style
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

JobFile = Annotated[Path, typer.Argument(metavar="JOB.toml", help="The job; `jaxfwi init` writes one.")]
Out = Annotated[Path | None, typer.Option(help="The output folder; by default results/ and the job's name.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object in place of the table.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler for a study or a line.")]
Dt = Annotated[float | None, typer.Option(help="The sample interval in s, where the file does not say.")]
Shape = Annotated[tuple[int, int] | None, typer.Option(metavar="TRACES SAMPLES", help="For headerless float32.")]
Variable = Annotated[str | None, typer.Option(help="The array to read from a .npz, MATLAB or HDF5 file.")]
Shot = Annotated[int | None, typer.Option(help="The number of the one shot to read.")]
Cmp = Annotated[int | None, typer.Option(help="The number of the one common midpoint to read.")]
Component = Annotated[str | None, typer.Option(help="The one to read, such as vertical.")]
Sonic = Annotated[str | None, typer.Option(help="A log's sonic curve, if it has no usual name.")]
Shear = Annotated[str | None, typer.Option(help="A log's shear curve, if it has no usual name.")]
Datum = Annotated[float | None, typer.Option(help="The height in m above the ground that a log's depths count from.")]
Columns = Annotated[str | None, typer.Option(help="Names for a table's columns, as in depth,twt or period,velocity.")]
Fundamental = Annotated[int | None, typer.Option(help="A file of curves' number for the fundamental mode: 0 or 1.")]
Offsets = Annotated[
    tuple[float, float] | None, typer.Option(metavar="FIRST SPACING", help="In m, where the file does not say.")
]
Coordinates = Annotated[
    list[Path] | None, typer.Option(metavar="FILE", help="Where receivers and sources stood. Repeat it for two files.")
]
CoordinateColumns = Annotated[str | None, typer.Option(help="What that file's columns hold, as in station,x,z.")]


def _version(wanted: bool) -> None:
    if wanted:
        print(f"jaxfwi {jaxfwi.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_version, is_eager=True, help="Print it.")] = False,
) -> None:
    pass


@app.command()
def demo(
    name: Annotated[
        str, typer.Argument(help="paper, land (a hammer record), marine (a streamer's), 2d or land-2d.")
    ] = "paper",
    out: Out = None,
    json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Invert data whose answer is known: the paper's, land, marine, 2d or land-2d. It needs no files."""
    from jaxfwi.cli import demo

    demo.demo(name, out, json, quiet)


@app.command()
def init(
    file: Annotated[
        list[Path] | None, typer.Argument(help="A log; or files of traces, curves or both, to fill the job in from.")
    ] = None,
    out: Annotated[Path, typer.Option(help="The job file to write.")] = Path("job.toml"),
    dt: Dt = None,
    shape: Shape = None,
    variable: Variable = None,
    sonic: Sonic = None,
    columns: Columns = None,
    shot: Shot = None,
    cmp: Cmp = None,
    component: Component = None,
    shear: Shear = None,
    datum: Datum = None,
    offsets: Offsets = None,
    coordinates: Coordinates = None,
    coordinate_columns: CoordinateColumns = None,
    fundamental: Fundamental = None,
    two_d: Annotated[bool, typer.Option("--2d", help="Invert a line of shots in two dimensions.")] = False,
) -> None:
    """Write a commented job file."""
    arguments = dict(locals())
    from jaxfwi.cli import files

    files.init(**arguments)


@app.command()
def inspect(
    file: Annotated[list[Path], typer.Argument(help="A log, curves, or files of traces, or a pattern for them.")],
    plot: Annotated[Path | None, typer.Option(metavar="FILE.png", help="Also draw it.")] = None,
    traces: Annotated[tuple[int, int] | None, typer.Option(metavar="FIRST LAST", help="Counted from 1.")] = None,
    dt: Dt = None,
    shape: Shape = None,
    variable: Variable = None,
    sonic: Sonic = None,
    columns: Columns = None,
    json: Json = False,
    shot: Shot = None,
    cmp: Cmp = None,
    component: Component = None,
    shear: Shear = None,
    datum: Datum = None,
    offsets: Offsets = None,
    coordinates: Coordinates = None,
    coordinate_columns: CoordinateColumns = None,
    fundamental: Fundamental = None,
) -> None:
    """Say what a data file holds."""
    arguments = dict(locals())
    from jaxfwi.cli import files

    files.inspect(**arguments)


@app.command()
def simulate(
    job: JobFile,
    out: Out = None,
    format: Annotated[str | None, typer.Option(help="sgy, csv or npy; by default sgy, if it can hold them.")] = None,
    json: Json = False,
    quiet: Quiet = False,  # it has no progress to show, but a script may pass this to every command
) -> None:
    """Model the traces of a job's true model."""
    from jaxfwi.cli import files

    files.simulate(job, out, format, json)


@app.command()
def invert(
    job: JobFile,
    out: Out = None,
    scheduler: Scheduler = None,
    sample: Annotated[bool, typer.Option("--sample", help="Then sample the posterior, for error bars.")] = False,
    json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Find the model that fits a job's data, or with [line] a section. Ctrl-C keeps what has been found."""
    from jaxfwi.cli import inverting

    inverting.invert(job, out, scheduler, sample, json, quiet)


@app.command()
def study(job: JobFile, out: Out = None, scheduler: Scheduler = None, json: Json = False, quiet: Quiet = False) -> None:
    """Repeat a job with several methods and swarm sizes. The same command resumes it."""
    from jaxfwi.cli import inverting

    inverting.study(job, out, scheduler, json, quiet)


@app.command()
def report(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder that --out named.")]) -> None:
    """Write one self-contained HTML page, report.html, into the folder."""
    from jaxfwi.cli import inverting

    inverting.report(folder)


def main() -> None:
    """Bad input exits with 2 and a message; Ctrl-C with 130."""
    tune_own_process()
    with steady_streams(), warnings.catch_warnings(), keeping_compilations():
        warnings.showwarning = lambda message, *_, **__: print(f"Warning: {message}", file=sys.stderr)
        warnings.simplefilter("default", jaxfwi.InputWarning)
        try:
            app(prog_name="jaxfwi")
        except jaxfwi.InputError as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(2)
