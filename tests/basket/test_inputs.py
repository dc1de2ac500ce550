import numpy as np
import pytest

import lsv
import schemas
from lsv.simulation.correlation import find_loadings
from schemas.examples import load_example
from tests.basket.cases import constant

SMALL = {"particles": 500, "repricing_paths": 500, "steps_per_year": 5, "max_refinements": 0}


def request(*path, to=None):
    document = node = load_example("basket") | {"numerics": dict(SMALL)}
    for key in path[:-1]:
        node = node[key]
    if path:
        node[path[-1]] = to
    return document


@pytest.mark.parametrize(
    ("path", "value", "named"),
    [
        (("correlation", 0, 1), 0.9, r"correlation\[0\]\[1\]: 0.9 .*symmetric"),
        (("correlation", 2, 2), 0.9, r"correlation\[2\]\[2\]: 0.9 is on the diagonal"),
        (("correlation", 1, 0), 50, r"correlation\[1\]\[0\]: 50 is not between"),
        (("correlation",), constant(-0.5, 5).tolist(), "not positive semi-definite"),
        (("correlation",), constant(0.5, 4).tolist(), "there are 5 assets"),
        (("correlation", 3), [1.0], "rows differ in length"),
        (("assets", 2, "weight"), 0, r"assets\[2\].weight"),
        (("assets", 2, "weight"), -1.0, r"assets\[2\].weight"),
        (("assets", 1, "name"), "Alder", r"assets\[1\].name: 'Alder' is used twice"),
        (("assets", 1, "market", "rate"), 0.01, r"assets\[1\].market.rate: differs"),
        (("assets", 3, "model", "rho_xy"), -0.99, r"assets\[3\].model: .*rho_xy"),
        (
            ("assets", 4, "market", "surface", "vols", 0, 5),
            20.0,
            r"assets\[4\].market.surface.vols\[0\]\[5\]",
        ),
        (("index_surface", "vols", 0, 5), 20.0, r"^index_surface.vols\[0\]\[5\]"),
        (
            ("short_rate",),
            {"type": "hull_white", "kappa": 0, "sigma": 0.01, "rho_spot": 0.9},
            "short_rate.rho_spot",
        ),
        (("short_rate",), {"type": "vasicek", "r0": 0.01, "kappa": 1, "sigma": 0.01}, "^rate: .*vasicek"),
        (("numerics", "estimator"), "lognormal", r"for assets\[0\].*Heston"),
    ],
)
def test_bad_input_is_refused_by_name(path, value, named):
    with pytest.raises((schemas.RequestError, lsv.InputError), match=named):
        schemas.parse_request(request(*path, to=value)).calibrate()


@pytest.mark.parametrize(
    "surface",
    [
        {
            "type": "svi",
            "slices": [{"expiry": "1Y", "a": 0.02, "b": 0.025, "rho": -0.9, "m": 0.1, "sigma": 0.3}],
        },
        {"type": "local_vol", "times": [0, 1], "strikes": [60, 140], "vols": [[0.24, 0.13], [0.24, 0.13]]},
    ],
    ids=["svi", "local_vol"],
)
def test_an_index_surface_fitted_elsewhere_is_repriced(surface):
    document = request("index_surface", to=surface)
    document["numerics"] |= {"particles": 65_536, "repricing_paths": 65_536, "steps_per_year": 25}
    assert schemas.parse_request(document).calibrate().repricing.summary.core_rms_bp < 10


def test_vasicek_sets_every_curve_and_the_reply_follows_its_schema():
    document = request("short_rate", to={"type": "vasicek", "r0": 0.02, "kappa": 1.0, "sigma": 0.01})
    del document["rate"]
    body = schemas.encode_reply(schemas.parse_request(document).calibrate())
    reply, result = schemas.BasketReply.model_validate_json(body), schemas.decode_reply(body)
    assert (
        [asset.name for asset in reply.assets]
        == list(result.assets)
        == [a["name"] for a in document["assets"]]
    )
    forwards = sum(asset.weight * asset.inputs.forwards.values[-1] for asset in reply.assets)
    assert result.curves.forwards[-1] == pytest.approx(forwards)
    assert result.curves.discount_factors[-1] == pytest.approx(np.exp(-0.02), rel=1e-4)


@pytest.mark.parametrize(
    ("base", "rho_spot", "lowest"),
    [
        (constant(0.5), 0.0, -1.0),
        (constant(0.5), 0.4, -1.0),
        (constant(0.6), 0.7, -7 / 15),
        (np.ones((4, 4)), 0.6, -64 / 75),
        (np.eye(4), 0.5, 0.0),
    ],
)
def test_every_allowed_local_correlation_has_the_right_correlations(base, rho_spot, lowest):
    loadings = find_loadings(base, rho_spot)
    assert loadings.lowest_local_corr == pytest.approx(lowest)
    for down in (0.0, -0.5 * loadings.lowest_local_corr, -loadings.lowest_local_corr):
        variances = (1 - down) * loadings.base_variances + down * loadings.identity_variances
        found = (
            rho_spot**2
            + (1 - rho_spot**2) * loadings.matrix @ np.diag(np.maximum(variances, 0)) @ loadings.matrix.T
        )
        assert found == pytest.approx((1 - down) * base + down * np.eye(4), abs=1e-8)
