"""Damage tables and model files at random: only a `CGPError` may come out, within seconds and 4 GB.

python -m tests.benchmarks.fuzz_files csv --seconds 120
"""

import argparse
import datetime
import io
import random
import re
import resource
import signal
import tempfile
import time
import traceback
import warnings
import zipfile
from pathlib import Path

import openpyxl

import cgp
from cgp.tables import prediction_inputs, read_table, training_data, write_csv

MEMORY = 4 * 2**30
SLOW_SECONDS = 10
PIECES = [
    *',;\t| "\n\r#%$-+.:/()e\0\x01\x1a\ufeff−é²٣年',
    *("NA", "inf", "1e999", "Total", "Mean", "sep=;", "```", '""', "kg", "x,y", "1,234", "9" * 400, "none"),
    *("2024-02-30", "0000-00-00", "1/2/3", "25:61", "Jan 5", "12 pm", "+99:99", "UTC", "T", "9999-12-31 23:00-12:00"),
]
VALUES = ["", "0", "-1", "1e999", "nan", "99999999999999999999", "XFD1048576", "A0", "s", "d", "b", "e", "inlineStr"]
JSON_VALUES = ["null", "-1", "0", "1e999", "NaN", "[]", "{}", '"a"', "true", "[[]]", "10000000000000000000000", "[-1]"]


def rows(rng):
    start = datetime.datetime(2024, 1, 1)
    for _ in range(rng.choice([1, 3, 8, 30, 260])):
        day = start + datetime.timedelta(hours=rng.randrange(9000))
        yield [round(rng.uniform(-9, 2000), rng.choice([0, 2, 3])), rng.random(), rng.choice("abc"), day]


def spliced(text, rng, pieces):
    for _ in range(rng.choice([0, 1, 1, 2, 4, 12])):
        at = rng.choice([rng.randrange(len(text) + 1), rng.randrange(20), max(len(text) - rng.randrange(20), 0)])
        text = text[:at] + rng.choice(pieces) * rng.choice([0, 1, 1, 1, 2, 300]) + text[at + rng.choice([0, 0, 1, 6]) :]
    return text


def with_damaged_bytes(data, rng):
    damaged = bytearray(data)
    for _ in range(rng.choice([1, 2, 8]) if data else 0):
        damaged[rng.randrange(len(data))] = rng.choice([0, 255, rng.randrange(256)])
    return bytes(damaged[: rng.choice([None, None, None, rng.randrange(len(data) + 1)])])


def with_damaged_member(data, rng, names, pattern, values):
    """A valid archive, in one of whose members some matches of `pattern` are replaced."""
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(stream, "w") as target:
        chosen = rng.choice(names)
        for name in source.namelist():
            content = source.read(name)
            for _ in range(rng.choice([1, 1, 3]) if chosen in name else 0):
                if found := list(re.finditer(pattern, content)):
                    start, end = rng.choice(found).span()
                    content = content[:start] + rng.choice(values).encode() + content[end:]
            if rng.random() > 0.01:
                target.writestr(name, content)
    return stream.getvalue()


def csv_case(rng):
    separator, spelling = rng.choice(",;\t"), rng.choice(["%Y-%m-%d", "%d.%m.%Y %H:%M", "%b %d %Y", "%I:%M %p", "%x"])
    lines = [["x", "y", "kind", "day"], *([*map(str, row[:3]), row[3].strftime(spelling)] for row in rows(rng))]
    text = spliced("\n".join(map(separator.join, lines)), rng, PIECES)
    data = text.encode(rng.choice(["utf-8"] * 6 + ["utf-16", "cp1252"]), "replace")
    return with_damaged_bytes(data, rng) if rng.random() < 0.1 else data


def xlsx_case(rng):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for row in [["x", "y", "kind", "day"], *rows(rng)][:30]:
        book.active.append([rng.choice([None, "=A1", True, "1,5", 1e308]) if rng.random() < 0.02 else c for c in row])
    book.save(stream)
    if rng.random() < 0.2:
        return with_damaged_bytes(stream.getvalue(), rng)
    parts = ["sheet1", "sheet1", "sheet1", "sharedStrings", "styles", "workbook", "Content_Types"]
    return with_damaged_member(stream.getvalue(), rng, parts, rb'(?<==")[^"]*|(?<=>)[^<]+', VALUES + PIECES[-23:])


def model_case(rng):
    data = rng.choice(sorted(Path(__file__).parents[1].rglob("version-*.cgp"))).read_bytes()
    if rng.random() < 0.5:
        return with_damaged_bytes(data, rng)
    return with_damaged_member(data, rng, ["model.json"], rb'(?<=: )(?:"[^"]*"|[-\d.e]+|\[[^][{]*\])|\d+', JSON_VALUES)


def use_table(path, rng):
    table = read_table(path, expected=rng.choice([(), ("x", "y")]), day_first=rng.choice([None, True, False]))
    data = training_data(table, "y", rng.choice([None, ["x", "kind"], ["day"], ["day", "kind", "x"]]))
    found = prediction_inputs(table, data.codings)
    write_csv(io.StringIO(), found.extra_columns, found.extra_rows)
    for coding, column in zip(data.codings, found.values.T, strict=True):
        coding.values(column)


def use_model(path, rng):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        posterior = cgp.load(path, {"b": lambda X: 1.2 + X[:, 0]})
        posterior.predict([0.3, 2], noise=True).interval()
        str(posterior.report())


KINDS = {
    "csv": (csv_case, use_table),
    "xlsx": (xlsx_case, use_table),
    "model": (model_case, use_model),
}


class TooSlow(BaseException):
    """Not an `Exception`, which a reader would report as damage."""


def give_up(*_):
    raise TooSlow


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=KINDS)
    parser.add_argument("--seconds", type=float, default=120)
    parser.add_argument("--seed", type=int, default=0, help="that of the first case")
    arguments = parser.parse_args()
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    warnings.simplefilter("error", RuntimeWarning)
    signal.signal(signal.SIGPROF, give_up)
    make, use = KINDS[arguments.kind]
    seed, refused, faults = arguments.seed, 0, set()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "case"
        while time.process_time() < arguments.seconds:
            rng = random.Random(seed)
            path.write_bytes(make(rng))
            signal.setitimer(signal.ITIMER_PROF, SLOW_SECONDS)
            try:
                use(path, rng)
            except cgp.CGPError:
                refused += 1
            except (Exception, TooSlow) as error:
                place = traceback.extract_tb(error.__traceback__)[-2 if isinstance(error, TooSlow) else -1]
                if (fault := f"{type(error).__name__} at {place.filename}:{place.lineno}") not in faults:
                    print(f"seed {seed}: {fault}: {error!s:.200}", flush=True)
                faults.add(fault)
            seed += 1
    print(f"{seed - arguments.seed} cases, {refused} refused, {len(faults)} kinds of fault")
    return bool(faults)


if __name__ == "__main__":
    raise SystemExit(main())
