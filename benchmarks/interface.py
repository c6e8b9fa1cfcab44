"""Interface cracks in simulated noisy fields: the error bars, and the checks of the materials.

Run as ``python -m benchmarks.interface [FIELDS]``. Each field has its own direction of growth,
phase, T and higher terms, and is located and set up from nothing.
"""

import sys
from collections import Counter

import numpy as np

import fitting
from tests.interface_fields import ALUMINIUM, POLYMER, bonded, noisy_case, objections

STEEL, TITANIUM = fitting.Material(210000, 0.29), fitting.Material(110000, 0.34)
PAIRS = [(ALUMINIUM, POLYMER), (POLYMER, ALUMINIUM), (STEEL, ALUMINIUM), (ALUMINIUM, TITANIUM)]


def main(count: int = 100) -> None:
    """Print how often two standard deviations hold the truth, and what the checks say."""
    scores, errors, said = [], [], Counter[str]()
    for seed in range(count):
        pair = PAIRS[seed % len(PAIRS)]
        field, truth = noisy_case(seed, *pair)
        try:
            crack = fitting.find_cracks(field)[0]
            setup = fitting.set_up(field, crack, bonded(*pair), optics=fitting.Optics(None))
            analysis = fitting.analyse(field, setup)
        except (fitting.FitError, IndexError) as error:
            said[f"refused: {error}"] += 1
            continue
        fit = analysis.williams
        scores.append([(fit[name] - value) / fit.std[name] for name, value in truth.items()])
        k, true_k = (complex(own["K_I"], own["K_II"]) for own in (fit.values, truth))
        errors.append(abs(k / true_k - 1))
        said.update(f"warned: {doubt.code}" for doubt in analysis.warnings)
        said["swap noticed"] += "swapped" in objections(field, crack, bonded(*pair[::-1]))
        alone = objections(field, crack, pair[0])
        answer = "second suggested" if "[second_material]" in alone else "other objection"
        ratio = max(own.E for own in pair) / min(own.E for own in pair)
        said[f"moduli {ratio:.1f}:1 given as one: {answer if alone else 'passed'}"] += 1
    print(f"{len(scores)} of {count} fields fitted; worst error in K {max(errors):.2%} of |K|")
    for name, own in zip(truth, np.transpose(scores), strict=True):
        print(f"{name}: held {np.mean(np.abs(own) < 2):.0%}, RMS {np.sqrt(np.mean(own**2)):.2f}")
    for words, times in sorted(said.items()):
        print(f"{words}: {times}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
