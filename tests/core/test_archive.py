"""The container of a model file takes no more memory than its size suggests."""

import json
import zipfile

import pytest

import cgp
from cgp.storage import archive

ARRAY = {"$array": "a", "shape": [1000]}


@pytest.mark.parametrize(
    ("content", "size", "packing", "words"),
    [
        ([ARRAY] * 10_000, 8000, zipfile.ZIP_STORED, "more numbers than it holds"),
        ({"$array": "a", "shape": [10**9, 0]}, 0, zipfile.ZIP_STORED, "more numbers than it holds"),
        (ARRAY, 2 * 10**7, zipfile.ZIP_DEFLATED, "far more than its size"),
        (ARRAY, 8000, zipfile.ZIP_BZIP2, "other than deflate"),
    ],
    ids=["one array many times", "rows without columns", "zeros", "bzip2"],
)
def test_a_file_that_claims_too_much_is_refused(tmp_path, content, size, packing, words):
    with zipfile.ZipFile(tmp_path / "m.cgp", "w", packing) as file:
        file.writestr("model.json", json.dumps({"format": "cgp-model", "version": 1, "content": content}))
        file.writestr("a", bytes(size))
    with pytest.raises(cgp.CGPError, match=words):
        archive.read(tmp_path / "m.cgp")
