"""Predict a lithium-ion cell's voltage from its current.

The cell's impedance is ``R0 + 1 / (1 / R1 + Q1 s^a1) + 1 / (Q2 s^a2)``: a series resistance, a
charge-transfer arc and diffusion. The values were fitted to the spectrum of a Panasonic 18650PF
cell at 25 °C and half charge, from P. Kollmeyer, "Panasonic 18650PF Li-ion Battery Data",
doi:10.17632/wykht8y7tg.1.

With no log, the cell is driven by a train of pulses. A log is a CSV file with the columns
time_s, current_A and voltage_V, in which a discharge current is negative.
"""

import argparse
import csv
import time
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import fracore as fc

R0, R1 = 0.02062, 0.007767
Q1, A1 = 2.080, 0.6611
Q2, A2 = 392.5, 0.5409
COLUMNS = ("time_s", "current_A", "voltage_V")

# The states are the voltages of the two constant phase elements.
CELL = fc.StateSpace(
    A=[[-1 / (R1 * Q1), 0], [0, 0]],
    B=[1 / Q1, 1 / Q2],
    C=[1, 1],
    D=R0,
    order=[A1, A2],
    states=["arc", "diffusion"],
    inputs="current",
    outputs="voltage change",
)


def pulse_train() -> tuple[np.ndarray, np.ndarray]:
    """Return times and currents: ten-second discharges of growing size, each with a rest."""
    t = np.arange(6000) / 10
    return t, np.where((t % 120 >= 20) & (t % 120 < 30), -2.9 * (1 + t // 120), 0.0)


def read_log(path: Path) -> np.ndarray:
    """Return a log's times, currents and voltages as three rows."""
    # Names and numbers are ASCII, so this reads UTF-8, UTF-16 and the code pages of Windows alike.
    data = path.read_bytes().replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff").lower()
    lines, names = (
        [line.decode("latin-1") for line in data.splitlines()],
        [name.lower() for name in COLUMNS],
    )
    for separator in ",;\t":
        reader = csv.reader(lines, delimiter=separator)
        rows = ([cell.strip() for cell in row] for row in reader)
        if header := next((row for row in rows if set(names) <= set(row)), None):
            break
    else:
        raise ValueError(f"no header line names the columns {', '.join(COLUMNS)}")

    samples, comma = [], "," if separator == "," else "."
    for row in filter(any, rows):
        try:
            sample = [float(row[header.index(name)].replace(",", comma)) for name in names]
        except (IndexError, ValueError):
            sample = [np.nan]
        if not np.isfinite(sample).all() or any(row[len(header) :]):
            raise ValueError(f"line {reader.line_num} does not hold one number in each column")
        if samples and sample[0] < samples[-1][0]:
            raise ValueError(f"time runs backwards at line {reader.line_num}")
        samples.append(sample)
    if not samples:
        raise ValueError("there are no samples below the header")
    return np.array(samples).T


def main() -> None:
    """Simulate, print a summary and save a plot."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("log", nargs="?", type=Path, help=f"CSV with {', '.join(COLUMNS)}")
    parser.add_argument("--plot", type=Path, default=Path("battery_pulse.png"), help="the picture")
    arguments = parser.parse_args()
    try:
        t, current, measured = read_log(arguments.log) if arguments.log else (*pulse_train(), None)
    except (OSError, ValueError, csv.Error) as error:
        parser.exit(2, f"{arguments.log}: {error}\n")

    start = time.perf_counter()
    change = CELL.forced_response(t, current, hold="zero").outputs
    elapsed = time.perf_counter() - start
    predicted = (3.66 if measured is None else measured[0]) + change

    print(f"Simulated {len(t):,} samples over {t[-1] - t[0]:,.0f} s in {elapsed * 1e3:.0f} ms.")
    print(f"Largest current {np.abs(current).max():.1f} A, lowest voltage {predicted.min():.3f} V.")
    figure, (upper, lower) = plt.subplots(
        2, sharex=True, height_ratios=[3, 1], layout="constrained"
    )
    if measured is not None:
        error = np.sqrt(np.mean((predicted - measured) ** 2))
        print(f"RMS error {error * 1e3:.3f} mV over a swing of {np.ptp(measured) * 1e3:.0f} mV.")
        upper.plot(t - t[0], measured, color="0.7", linewidth=3, label="measured")
    upper.plot(t - t[0], predicted, linewidth=1.2, label="predicted")
    upper.set(ylabel="Voltage (V)", title="A cell with two constant phase elements")
    upper.legend()
    lower.step(t - t[0], current, where="post", color="C1")
    lower.set(xlabel="Time (s)", ylabel="Current (A)")
    figure.savefig(arguments.plot, dpi=120)
    print(f"Saved {arguments.plot}.")


if __name__ == "__main__":
    main()
