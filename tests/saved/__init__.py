"""Saved results of every model class, one folder for each version of the format.

``python -m tests.saved.write`` adds the files that the current version lacks. Files that exist are
never written again: they stand for what users have on disk.
"""

from pathlib import Path

FOLDER = Path(__file__).parent


def figures(results, data):
    """What must come back from a file. `data` holds a few of the estimation cases."""
    return {
        "names": list(results.params.index),
        "params": results.params.tolist(),
        "bse": results.bse.fillna(-1).tolist(),
        "fit": [results.llf, results.llnull, results.llzero, results.nobs, results.bic],
        "shares": results.shares(data).estimate.tolist(),
        "se": results.get_prediction(data).se.tolist(),
    }
