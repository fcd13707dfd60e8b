"""Checks that every reader must pass: files that are cut short, and files that claim to be huge."""

import json
import subprocess
import sys

import numpy as np

import ch_inverse as ch

_CAPPED = """
import json, resource, sys
resource.setrlimit(resource.RLIMIT_AS, (3 * 2**30, 3 * 2**30))
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
import ch_inverse as ch
for call in sys.argv[1:]:
    function, arguments, keywords = json.loads(call)
    try:
        made = getattr(ch.Domain if function.startswith("from_") else ch, function)(
            *arguments, **keywords
        )
        getattr(made, "phi", None)
        print(json.dumps("accepted"))
    except ch.InputError as error:
        print(json.dumps("ran out of memory" if "fit in memory" in str(error) else str(error)))
"""


def messages_under_a_cap(*calls):
    """Return the message of each (name in `ch`, arguments, keywords), with 3 GiB to address."""
    arguments = [json.dumps(call, default=str) for call in calls]
    done = subprocess.run(
        [sys.executable, "-c", _CAPPED, *arguments], capture_output=True, text=True, check=False
    )
    assert (done.returncode, done.stderr) == (0, "")
    return [json.loads(line) for line in done.stdout.splitlines()]


def check_cuts(path, keywords, cut=None, count=40, seed=0):
    """Cut `cut`, or else `path`, at random places and near its end, and load `path` each time.

    It must be refused, or give the first frames of the whole, with a new note if any are lost.
    """
    cut = cut or path
    data, whole = cut.read_bytes(), ch.load(path, **keywords)
    phi = whole.phi
    places = np.random.default_rng(seed).integers(1, len(data), count).tolist()
    try:
        for place in [*places, *range(len(data) - 4, len(data))]:
            cut.write_bytes(data[:place])
            try:
                series = ch.load(path, **keywords)
                read = series.phi
            except ch.InputError:
                continue
            where = f"cut at byte {place} of {len(data)}"
            np.testing.assert_array_equal(read, phi[: len(series)], where, strict=True)
            np.testing.assert_array_equal(series.times, whole.times[: len(series)], where)
            assert len(series) == len(whole) or set(series.notes) - set(whole.notes), where
    finally:
        cut.write_bytes(data)
