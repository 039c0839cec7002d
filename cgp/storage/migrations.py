"""The record of an older model file, in the present format."""

from typing import Any


def migrated(record: dict) -> dict:
    """Through each format in turn."""
    for version, migration in ((1, _from_version_1), (2, _from_version_2)):
        record = migration(record) if record["version"] <= version else record
    return record


def _from_version_1(record: dict) -> dict:
    """Version 1 knew only truncation, on linear scales, with normal noise and a constant mean that was plugged in."""
    plain = {"level_sd": 0.0, "link": {"kind": "identity"}, "growth": {}, "relative_noise": None}
    added: dict[str, Any] = {
        "kind": "truncated",
        "levels": {},
        "dates": [],
        "family": None,
        "trials": 1.0,
        "never_negative": False,
    }
    models = {"central": record["central"] | plain, "components": [each | plain for each in record["components"]]}
    return record | added | models | {"latent": None}


def _from_version_2(record: dict) -> dict:
    """Version 2 transformed the readings with f, so that a link also said how they scatter."""
    latent, has_noise = record["latent"], record["observations"][0]["noise_variance"] is not None

    def model(old: dict) -> dict:
        link, growth, rows = dict(old["link"]), old["growth"], {}
        scatter: dict[str, Any] = {}
        if share := growth.get("share"):
            scatter = {
                "growth": 1.0,
                "unit": growth["unit"] / share**0.5,
                "floor": growth["unit"] * (1 / share - 1) ** 0.5,
            }
        if link["kind"] == "power":
            smearing = link.pop("mean_over_median")
            link["knee"] *= smearing
            scatter |= {} if has_noise else {"smearing": smearing}
            rows = {} if latent["is_latent"] else {"values": latent["values"] * smearing}
        if old["relative_noise"] is not None:
            rows["relative_noise"] = old["relative_noise"]
        return old | {"link": link, "scatter": scatter, "rows": rows}

    models = {"central": model(record["central"]), "components": list(map(model, record["components"]))}
    return record | models | {"facts": {}, "pilot": None}
