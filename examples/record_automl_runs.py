"""Record automl_runs.csv: a small AutoML service, run many times at each of four effort levels.

A run gets 500 of the handwritten digits that scikit-learn bundles (Alpaydin and Kaynak, UCI repository), tries some
random models, and delivers the one that validates best. It fails if none of them could be fitted.

    python examples/record_automl_runs.py [OUTPUT [RUNS_PER_EFFORT]]
"""

import csv
import sys
import time
from pathlib import Path

import numpy as np
from sklearn.datasets import load_digits
from sklearn.discriminant_analysis import QuadraticDiscriminantAnalysis
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import train_test_split
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier
from threadpoolctl import threadpool_limits

TRIALS = {"quick": 1, "standard": 3, "thorough": 10, "exhaustive": 40}


def random_model(rng: np.random.Generator):
    return [
        DecisionTreeClassifier(max_depth=int(rng.integers(4, 16)), random_state=0),
        KNeighborsClassifier(int(rng.integers(1, 30))),
        RidgeClassifier(alpha=10 ** rng.uniform(-1, 4)),
        SVC(C=10 ** rng.uniform(-1, 2), gamma=10 ** rng.uniform(-5, -2)),
        QuadraticDiscriminantAnalysis(),
    ][rng.integers(5)]


def run(images: np.ndarray, labels: np.ndarray, trials: int, seed: int) -> float | None:
    """The accuracy of the delivered model on the digits that the run never saw."""
    rng = np.random.default_rng([seed, trials])
    given, unseen, given_labels, unseen_labels = train_test_split(images, labels, train_size=500, random_state=seed)
    best, best_score = None, -1.0
    for _ in range(trials):
        try:
            model = random_model(rng).fit(given[:350], given_labels[:350])
        except (np.linalg.LinAlgError, ValueError):
            continue
        if (score := model.score(given[350:], given_labels[350:])) > best_score:
            best, best_score = model, score
    return None if best is None else best.fit(given, given_labels).score(unseen, unseen_labels)


def main(output: Path, runs: int) -> None:
    images, labels = load_digits(return_X_y=True)
    run(images, labels, 10, 0)  # so that no run pays for loading code
    with output.open("w", newline="") as file, threadpool_limits(1):
        log = csv.writer(file, lineterminator="\n")
        log.writerow(["effort", "seed", "seconds", "accuracy"])
        for effort, trials in TRIALS.items():
            for seed in range(runs):
                began = time.process_time()
                accuracy = run(images, labels, trials, seed)
                log.writerow([effort, seed, f"{time.process_time() - began:.4f}", accuracy and f"{accuracy:.4f}"])


if __name__ == "__main__":
    default = Path(__file__).with_name("automl_runs.csv")
    main(Path(sys.argv[1]) if sys.argv[1:] else default, int(sys.argv[2]) if sys.argv[2:] else 60)
