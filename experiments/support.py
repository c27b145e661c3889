"""What the experiment scripts share: their arguments and their figures."""

import argparse
import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax


def run_script(main: Callable[[Path, Path | None], None]) -> None:
    """Call `main(out, data)` in float64, with the folders that the command line names."""
    parser = argparse.ArgumentParser(description=main.__globals__["__doc__"])
    parser.add_argument("--out", type=Path, default=Path(__file__).parent / "figures", help="folder for figures")
    parser.add_argument("--data", type=Path, help="folder of market data (default: made-up data)")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    jax.config.update("jax_enable_x64", True)
    main(arguments.out, arguments.data)


@contextlib.contextmanager
def figure(path: Path, rows: int = 1, columns: int = 1, **options: Any) -> Iterator[Any]:
    """Give the axes of a new figure, and save it afterwards."""
    from matplotlib.figure import Figure

    drawing = Figure(figsize=options.pop("figsize", (1 + 4.5 * columns, 0.6 + 3.2 * rows)), layout="constrained")
    yield drawing.subplots(rows, columns, **options)
    drawing.savefig(path, dpi=130)
    print(f"wrote {path}")
