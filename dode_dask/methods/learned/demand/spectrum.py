"""How route flows show in the co-movement of counts.

A vehicle that passes sensor a passes sensor b one travel time later. Departures being random, a
tie of mean flow f adds f k(w) to the cross-spectrum S[b, a], where k is the `lag_kernel`. With
common surges and imperfect sensors,

    S(w) = H (dispersion(w) V(w) + sum_g strength_g(w) u_g u_g^H) H^H + flicker(w) c c^T + noise(w).

V holds the ties, and each sensor's flow on its diagonal. u_g is the sensors' response to a surge on
one route, from one source, to one sink (a route's last sensor) or in the whole network, or to
bunching at one sensor. The diagonal H(w) holds each sensor's response: its gain, a little
smoothing, and its clock. Flicker moves all counts c at the same moment, as an irregular recorder
does.
"""

import numpy as np
from scipy import sparse

from ....core.arrays import Array, to_host
from ....core.types import Floats, Ints
from .dense import adjoint, flat
from .spectrum_model import LEAST_BLUR, PER_SENSOR, SHAPE, SpectrumModel, noise_floor
from .ties import lag_kernel

NEGLIGIBLE = 0.1  # a derivative this small, beside a stream's 0.5, is left out of the information


class Spectrum:
    """S at one point, with its derivatives.

    The parameters are the routes' log flows, the sensors' log gains, and the model's own. Vectors
    are worked out on the host, and stacks over the frequencies where the namespace `xp` computes.
    """

    def __init__(
        self, model: SpectrumModel, flows: Floats, log_gain: Floats, own: Floats, xp: Array = np
    ) -> None:
        self.model, self.flows, self.xp = model, flows, xp
        ties, sensors, single = model.ties, model.sensors, self._single
        log_noise, smoothing, delay, exposure = own[: PER_SENSOR * sensors].reshape(PER_SENSOR, -1)
        shape, lags = np.split(own[PER_SENSOR * sensors : -model.sources - sensors], [len(SHAPE)])
        dispersion, route, source, sink, network, bunching, flicker = (
            single(np.exp(level + tilt * model.octave)) for level, tilt in shape[:-1].reshape(-1, 2)
        )
        strengths = single(np.exp(own[-model.sources - sensors :]))
        source, bunching = source * strengths[:-sensors], bunching * strengths[-sensors:]
        self._dispersion, self._route, self._arrival = dispersion, route, xp.asarray(model.arrival)
        self._set_lags(lags.reshape(3, -1))

        self._squares = flows**2 * ties.concentration
        streams, squares = ties.members @ flows, ties.members @ self._squares
        self._carried = dispersion[:, 0] * single(ties.through @ streams)
        self._carried += route[:, 0] * single(ties.through @ squares)
        half, alone = self._along_ties(streams, 0.5), self._along_ties(squares, 0.5)
        to_sink = self._along_ties(ties.endings @ flows, 1)
        from_source = model.by_source(self._arrival * single(streams))
        everywhere = from_source.sum(axis=2, keepdims=True)
        self._sink, self._surge = sink * to_sink, source * from_source + network * everywhere
        # Traffic that bunches up at a sensor stays bunched downstream.
        passing = np.maximum(ties.at_sensor @ streams, 1e-6)
        onward = (half + single(np.diag(passing / 2))) * single(passing**-0.5)

        response = np.exp(log_gain - smoothing * model.frequency**2 - 1j * delay * model.frequency)
        response = xp.asarray(response[:, :, None], np.complex64)
        self._passed = response * adjoint(response)
        surges = response * (from_source * xp.sqrt(source))
        bunches = response * (onward * xp.sqrt(bunching))
        self.sources = xp.concatenate([surges, bunches], axis=2)
        counts, everywhere = model.measured.counts, response * everywhere
        exposed = counts * np.exp(exposure)
        self.flicker = flicker * single(np.outer(exposed, exposed))
        self._parts = [  # in the order of SHAPE
            self._passed * (dispersion * (half + adjoint(half))),
            self._passed * (route * (alone + adjoint(alone))),
            surges @ adjoint(surges),
            self._passed * (adjoint(to_sink) @ self._sink),
            network * everywhere * adjoint(everywhere),
            bunches @ adjoint(bunches),
        ]
        self.traffic = sum(self._parts[1:], self._parts[0])
        self.noise = np.exp(log_noise + shape[-1] * model.octave[:, 0])
        self.value = self.traffic + self.flicker + self._diagonal(self.noise + noise_floor(counts))

    @property
    def common(self) -> Array:
        """The part of S that all sensors share, however far apart they are."""
        return self.flicker + self._parts[4]

    def _single(self, values: Floats) -> Array:
        return self.xp.asarray(values, np.float32)

    def _diagonal(self, values: Floats) -> Array:
        """(frequencies, sensors) as a stack of diagonal matrices."""
        return self._single(values)[:, None] * self.xp.eye(self.model.sensors, dtype=np.float32)

    def _along_ties(self, streams: Floats, on_diagonal: float) -> Array:
        """The triangle of V for the flows of `streams`, with a share of its diagonal."""
        model, ties = self.model, self.model.ties
        tied = model.by_sensors(self._kernel * self._single(ties.through @ streams))
        return tied + self._single(np.diag(on_diagonal * (ties.at_sensor @ streams)))

    def _set_lags(self, shape: Floats) -> None:
        """Each tie's kernel, and how its lag, variance and loss follow the (3, legs) `shape`."""
        legs, (scale, spread, mixing) = self.model.legs, np.exp(shape)
        lag = np.maximum(legs[:, 0] * scale[0] + legs[:, 1:] @ shape[0, 1:], 0)
        blur = legs * spread
        blur[:, 0] += LEAST_BLUR
        # Real flows forget their past faster than drivers' speeds explain. Without this, the loss
        # would be read as traffic leaving and joining at ramps that have no sensor.
        kept = np.exp(-legs @ mixing)
        variance = (blur**2).sum(axis=1)
        value, by_lag, by_variance = lag_kernel(lag, variance, self.model.windows, self.xp)
        self._kernel = value * self._single(kept)
        by_scale = legs * np.r_[scale[0], np.ones(len(scale) - 1)] * (lag > 0)[:, None]
        self._lag_slopes = [
            (by_lag, by_scale * kept[:, None]),
            (by_variance, 2 * blur * legs * spread * kept[:, None]),
            (self._kernel, -legs * mixing),
        ]

    def gradient(self, slope: Array) -> Floats:
        """For each parameter, sum_w trace(slope dS), where `slope` is Hermitian.

        Bunching is held fixed as flows and lags move: the estimate stays consistent without that.
        """
        model, ties, turned = self.model, self.model.ties, slope.conj()
        weighted, octave = turned * self._passed, model.octave[:, 0, 0]
        on_ties = 2 * weighted[:, ties.ends[0], ties.ends[1]]
        rows = 2 * to_host((turned * self.traffic).sum(axis=2))
        noise = self.noise * to_host(slope.diagonal(0, 1, 2).real)
        flicker = to_host((slope.real * self.flicker).sum(axis=2))
        sizes = [to_host(flat(part)[:, None] @ flat(slope)[:, :, None]) for part in self._parts]
        sizes = [*(size.ravel() for size in sizes), flicker.sum(axis=1)]
        return np.concatenate(
            [
                self._by_flows(weighted, on_ties),
                rows.real.sum(axis=0),
                noise.sum(axis=0),
                -(model.frequency**2 * rows.real).sum(axis=0),
                (model.frequency * rows.imag).sum(axis=0),
                2 * flicker.sum(axis=0),
                *([size.sum(), size @ octave] for size in sizes),
                [noise.sum(axis=1) @ octave],
                *(
                    to_host(((kernel * on_ties).real * self._carried).sum(axis=0)) @ weights
                    for kernel, weights in self._lag_slopes
                ),
                to_host((self.sources.conj() * (slope @ self.sources)).real.sum(axis=(0, 1))),
            ]
        )

    def _by_flows(self, weighted: Array, on_ties: Array) -> Floats:
        """The log flows' part of the gradient: through V, and the surges of sources and sinks."""
        ties = self.model.ties

        def by_streams(sizes: Array, tied: Array, matrices: Array) -> Floats:
            along = ties.back.through @ to_host(sizes @ (self._kernel * tied).real)
            return along + to_host(sizes @ matrices.diagonal(0, 1, 2).real)[ties.sensor]

        streams = by_streams(self._dispersion.ravel(), on_ties, weighted)
        squares = by_streams(self._route.ravel(), on_ties, weighted)
        surge = (weighted @ self._surge.conj())[:, ties.sensor, ties.source]
        streams += 2 * to_host((self._arrival * surge).real.sum(axis=0))
        on_sinks, ones = 2 * self._sink.conj() @ weighted, self._single(np.ones(len(weighted)))
        ending = by_streams(ones, on_sinks[:, ties.ends[0], ties.ends[1]], on_sinks)
        linear = ties.back.members @ streams + ties.back.endings @ ending
        return linear * self.flows + 2 * (ties.back.members @ squares) * self._squares

    def row_derivatives(
        self, some: Ints, *, flows: bool = True
    ) -> tuple[Array, Ints, sparse.csr_array]:
        """The derivatives of the form `e r + (e r)^H`, where e picks one sensor.

        Returns r at `some` frequencies as (frequencies, terms, sensors), each term's sensor, and
        the (terms, parameters) matrix that adds the terms up for the `flows` and the sensors.
        """
        frequency, traffic = self._single(self.model.frequency[some, None]), self.traffic[some]
        rows = [traffic, self._diagonal(self.noise[some] / 2)]
        rows += [-(frequency**2) * traffic, -1j * frequency * traffic, self.flicker[some]]
        sensor = np.tile(np.arange(self.model.sensors), len(rows))
        chain = sparse.eye_array(len(sensor), format="csr")
        if not flows:
            return self.xp.hstack(rows), sensor, chain
        of_flows, at, by_flows = self._flow_rows(some)
        chain = sparse.block_diag([by_flows, chain], "csr")
        return self.xp.hstack([*of_flows, *rows]), np.append(at, sensor), chain

    def _flow_rows(self, some: Ints) -> tuple[list[Array], Ints, sparse.csr_array]:
        """The terms of `row_derivatives` that belong to the flows."""
        model, ties, xp = self.model, self.model.ties, self.xp
        streams, kernel, passed = (
            np.arange(len(ties.sensor)),
            self._kernel[some],
            self._passed[some],
        )
        rows = xp.zeros((len(some), len(streams), model.sensors), np.complex64)
        rows[:, ties.later, ties.ends[1][ties.tie]] = kernel[:, ties.tie]
        rows[:, streams, ties.sensor] += 0.5
        squares = ties.members * (2 * self._squares)
        surge = float(self._route.max()) * squares.sum(axis=1)
        surging = np.flatnonzero(surge > NEGLIGIBLE * (ties.members @ self.flows))
        of_routes = rows[:, surging] * (self._route[some] * passed)[:, ties.sensor[surging]]
        rows *= self._dispersion[some]
        rows += self._arrival[some][:, :, None] * adjoint(self._surge[some])[:, ties.source]
        rows *= passed[:, ties.sensor]
        # A surge to a sink shows at each sensor on the way. Nearly always it is too weak to count.
        sinks, at = np.hstack([ties.ends, np.tile(np.arange(model.sensors), (2, 1))])
        lead = xp.hstack([kernel.conj(), xp.ones((len(some), model.sensors), np.complex64)])
        strong = to_host(xp.abs(self._sink[some]).max(axis=(0, 2))) > NEGLIGIBLE
        kept = np.flatnonzero(strong[sinks] & (ties.ending.sum(axis=1) > 0))
        to_sinks = lead[:, kept, None] * self._sink[some][:, sinks[kept]] * passed[:, at[kept]]
        flows = sparse.vstack(
            [ties.members * self.flows, ties.ending[kept] * self.flows, squares.tocsr()[surging]]
        )
        sensor = np.concatenate([ties.sensor, at[kept], ties.sensor[surging]])
        return [rows, to_sinks, of_routes], sensor, flows

    def full_derivatives(self, some: Ints) -> Array:
        """(parameters, frequencies, sensors, sensors) for the shape, at `some` frequencies.

        Those of the sources' strengths are u u^H, with u the columns of `sources`.
        """
        xp, octave = self.xp, self._single(self.model.octave[some])
        sized = [part[some] for part in (*self._parts, self.flicker)]
        sizes = [each for part in sized for each in (part, part * octave)]
        sizes.append(self._diagonal(self.noise[some]) * octave)
        lags = [
            kernel[some] * self._carried[some] * self._single(weights.T)[:, None]
            for kernel, weights in self._lag_slopes
        ]
        half = self.model.by_sensors(xp.concatenate(lags))
        return xp.concatenate([xp.stack(sizes), self._passed[some] * (half + adjoint(half))])
