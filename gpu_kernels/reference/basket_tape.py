"""The derivatives of a basket's step: `source/basket_tape.h` in NumPy."""

from dataclasses import dataclass

import numpy as np

from gpu_kernels import tables
from gpu_kernels.reference.basket import BasketMove, BasketParticles
from gpu_kernels.reference.particles import interpolate
from gpu_kernels.reference.spot_tape import AssetPlace, read_table, record_spot
from gpu_kernels.reference.tape import Tape
from gpu_kernels.reference.variance_tape import Push, record_variance
from gpu_kernels.tables import EXPOSURE_ROW, INDEX_ROW, LAST_SPOT, LEAST_SHARE, LOCAL_CORR_ROW, SPOT


@dataclass(frozen=True, eq=False)
class BasketRecorder:
    """Of the step `index`, which the `basket` has just made."""

    tape: Tape
    basket: BasketParticles
    index: int
    move: BasketMove

    def record(self, local_corr: np.ndarray, starts: list[np.ndarray], rows: np.ndarray) -> None:
        """`starts` are each asset's factors before the step. It sets the index's fields of the `rows`."""
        d, steps = self.basket.diffusion, self.basket.diffusion.steps["step"][self.index]
        slopes = self._local_corr(local_corr) if d.basket["has_local_corr"] else None
        for i in d.assets["in_turn"].tolist():
            particles, move = self.basket.assets[i], self.move.assets[i]
            place = AssetPlace(i, d.assets["first_field"][i], self._gradient_row(i))
            record_spot(self.tape, place, particles, steps[i], d.leverage[steps["row"][i], i], move)
            if push := self._push_on(i, slopes):
                record_variance(self.tape, place, particles, self.index, push, starts[i], move)
        if slopes is not None:
            self._index_spot()
            rows[SPOT] = self.basket.x
            if steps["next_level"][0] > 0 and not steps["diffuses_only"][0]:
                rows[tables.REFERENCE_VARIANCE :][: tables.REFERENCES] = self._references()

    def _gradient_row(self, underlying: int, rows_on: int = 0) -> int:
        d = self.basket.diffusion
        row = d.index["step"]["row"][self.index] + rows_on
        return int(row * (len(d.assets) + d.basket["has_local_corr"]) + underlying)

    def _local_corr(self, table: np.ndarray) -> np.ndarray:
        """Returns the derivatives of the spots' drivers by it."""
        d, tape, move, a = self.basket.diffusion, self.tape, self.move, self.move.local_corr
        step, terms = d.index[self.index], []
        is_free = (a < 1) & (a > d.basket["lowest_local_corr"])
        readings = (SPOT, move.start, 1 + step["lag"]), (LAST_SPOT, move.last, -step["lag"])
        for k, (row, x, share) in enumerate(readings):
            node, slope = read_table(table[step["step"]["row"]], step["step"]["nodes"], x)
            tape.read_input(self._gradient_row(len(d.assets)), node, tape.common_row(k))
            terms += [(tape.common_row(k), is_free * share), (row, is_free * share * slope)]
        tape.write(tape.common_row(LOCAL_CORR_ROW), terms)

        up, down, rest = np.maximum(a, 0), np.maximum(-a, 0), 1 - np.abs(a)
        base, identity = d.assets["base_variance"][:, None], d.assets["identity_variance"][:, None]
        variances, rises = (
            np.maximum(rest * base + down * identity, 0),
            np.where(a > 0, -base, base - identity),
        )
        own, common = np.sqrt(variances) * move.draw.free, np.sqrt(up) * move.draw.common[3]
        least = (common + d.assets["least_mix"] @ own) / (rest * d.basket["least_variance"] + up)
        stretched = d.loadings @ (rises * own / np.maximum(variances, LEAST_SHARE * np.abs(rises) + 1e-20))
        return (stretched + np.where(a > 0, (least - common) / np.maximum(rest, LEAST_SHARE), 0)) / 2

    def _push_on(self, number: int, slopes: np.ndarray | None) -> Push | None:
        d, move, mix = self.basket.diffusion, self.move, self.move.noises[number]
        asset, typical = d.assets[number], d.basket["typical_correlation"]
        if (fx := int(asset["fx"])) >= 0:
            row, axis = self.tape.spare_row(fx, tables.VARIANCE_ROW), asset["fx_loads"]
            shift, shared = -move.fx_vols[fx] / (2 * np.maximum(move.assets[fx].variation, 1e-20))
            hidden = mix.load * shared
        elif slopes is not None:
            row, axis, shift = self.tape.common_row(LOCAL_CORR_ROW), asset["spot_axis"], slopes[number]
            own = mix.load * move.draw.hidden[number] / np.sqrt(np.maximum(1 - mix.load**2, LEAST_SHARE))
            rise = asset["variance_correlation"] * np.where(move.local_corr > 0, 1 - typical, typical)
            hidden = rise * (move.draw.common[1] - own)
        else:
            return None
        return Push(row, axis, shift, mix.kept * axis[3] * shift + mix.lost * hidden)

    def _index_spot(self) -> None:
        d, tape, total = self.basket.diffusion, self.tape, self.tape.common_row(INDEX_ROW)
        memory, weights = float(d.index["memory"][self.index]), d.steps["weight"][self.index]
        tape.write(LAST_SPOT, [(SPOT, 1 - memory), (LAST_SPOT, memory)])
        exposures = [tape.spare_row(i, EXPOSURE_ROW) for i in range(len(weights))]
        shares = weights[:, None] * self.basket.levels() / np.exp(self.basket.x)
        tape.write(total, zip([*d.assets["first_field"] + SPOT, *exposures], [*shares, *shares], strict=True))
        tape.write(SPOT, [(total, 1.0), *zip(exposures, (-weights).tolist(), strict=True)])

    def _references(self) -> np.ndarray:
        basket, tape, d = self.basket, self.tape, self.basket.diffusion
        vols = [tape.spare_row(i, tables.END_VOL_ROW) for i in range(len(d.assets))]
        for i, (vol, asset, s) in enumerate(zip(vols, basket.assets, d.steps[self.index], strict=True)):
            at = d.leverage[s["step"]["row"] + 1, i], s["next_nodes"], asset.x
            (node, slope), value, reading = read_table(*at), interpolate(*at), tape.common_row(0)
            tape.read_input(self._gradient_row(i, 1), node, reading)
            by_shares = (tape.spare_row(i, EXPOSURE_ROW), 1.0), (tape.common_row(INDEX_ROW), -1.0)
            by_x = d.assets["first_field"][i] + SPOT, 1 + slope / value
            tape.write(vol, [(vol, 1.0), (reading, 1 / value), by_x, *by_shares])
        parts = basket.variance_parts(*basket.end_exposures(self.index, self.move))
        for k, own in enumerate(parts):
            tape.write(tables.REFERENCE_VARIANCE + k, zip(vols, 2 * own, strict=True))
        return parts.sum(axis=1)
