"""Run every experiment, and write the figures."""

import importlib
import pkgutil
from pathlib import Path

import experiments
from experiments.support import run_script


def main(out: Path, data: Path | None = None) -> None:
    for module in pkgutil.iter_modules(experiments.__path__):
        if module.ispkg or module.name == "__main__":
            continue
        script = importlib.import_module(f"experiments.{module.name}")
        if hasattr(script, "main"):
            print(f"\n=== {module.name} ===")
            script.main(out, data)


if __name__ == "__main__":
    run_script(main)
