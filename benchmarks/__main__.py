"""Run the benchmarks, and write their tables as Markdown."""

import argparse
import importlib
from pathlib import Path

from ch_inverse.cli.launch import prepare_environment

BENCHMARKS = {
    "noise": "Error against noise",
    "calibration": "Coverage of the 95% bands",
    "camera_calibration": "Coverage of the 95% bands behind a camera",
    "physics_calibration": "Solvers, fluctuations, reactions and other physics",
    "trust": "Faults that are not modelled",
    "filmed_fluctuations": "Thermal fluctuations behind a camera",
    "sharp_calibration": "Thin interfaces: coverage of the coefficients",
    "inverse_peers": "Identification beside PySINDy",
    "inverse_scaling": "Identification: size, memory and ranks",
    "forward_textbook": "Simulation beside the textbook solver",
    "forward_peers": "Simulation beside py-pde",
    "forward_scaling": "Simulation: size, memory and ranks",
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(BENCHMARKS)}; default: all")
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that all runs")
    parser.add_argument("-o", "--output", type=Path, default=Path("output", "benchmarks"))
    options = parser.parse_args()
    if unknown := set(options.names) - set(BENCHMARKS):
        parser.error(f"no benchmark is called {', '.join(sorted(unknown))}")
    prepare_environment()
    options.output.mkdir(parents=True, exist_ok=True)
    for name in options.names or BENCHMARKS:
        table = importlib.import_module(f"benchmarks.{name}").run(options.quick, options.output)
        text = f"## {BENCHMARKS[name]}\n\n{table}\n"
        (options.output / f"{name}.md").write_text(text, encoding="utf-8")
        print(text, flush=True)
    print(f"The tables and figures are in {options.output.resolve()}")


if __name__ == "__main__":
    main()
