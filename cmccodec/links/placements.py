"""Where to compute, when the EEG and the EMG are on separate sensors.

Coherence and a joint covariance need both signals in one place, so one sensor must send the other
its samples or, for coherence, its spectra. Without that hop, each can send only features of its own
signal.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from cmccodec.analysis.extractor import FeatureExtractor, Features, extract
from cmccodec.coding import Quantiser, Value
from cmccodec.encoder import Encoder
from cmccodec.features import Band, BandPower, Coherence, Covariance
from cmccodec.features.base.family import Compute, Family, Input
from cmccodec.features.base.setup import KINDS, Kind, Setup
from cmccodec.links.radios import Link
from cmccodec.links.traffic import (
    Power,
    Sensor,
    Traffic,
    channels_of,
    estimate_power,
    frame_traffic,
    raw_bit_rate,
    steady_traffic,
)
from cmccodec.links.workload import Workload
from cmccodec.profile import Profile


@dataclass(frozen=True, kw_only=True)
class Role:
    """One sensor's part. `cpu_share` is measured CPU seconds for a second of signal."""

    uplink: Traffic | None
    cpu_share: float
    power: Power


@dataclass(frozen=True, kw_only=True)
class Placement:
    """`name` is "separate", or what crosses the hop: "eeg_samples", "emg_spectra" and so on."""

    name: str
    has_coherence: bool
    fits: bool
    hop: Traffic | None
    eeg: Role
    emg: Role


@dataclass(frozen=True, kw_only=True)
class Placements:
    """`cpu_mw` is charged for a whole second of measured CPU time."""

    profile: Profile
    workload: Workload
    sensor: Sensor
    uplink: Link
    hop_link: Link
    batch: int
    cpu_mw: float

    def compare(self, features: Features, cpu_share: float) -> list[Placement]:
        """`features` and `cpu_share` are those of the whole encoder."""
        if len(self.profile.signals) < 2:
            return []
        frames = frame_traffic(self.profile, features, self.uplink, batch=self.batch)
        found = [self._separate()]
        for kind in KINDS:
            bit_s = raw_bit_rate(self.profile, kind)
            found.append(self._with_hop(kind, "samples", bit_s, frames, (0, cpu_share)))
            if _coherences(self.profile) and not _joint_covariances(self.profile):
                bit_s, first_half = self._measure_spectra(kind)
                shares = (first_half, max(cpu_share - first_half, 0))
                found.append(self._with_hop(kind, "spectra", bit_s, frames, shares))
        return found

    def _separate(self) -> Placement:
        roles = {}
        for kind in KINDS:
            if (own := own_profile(self.profile, kind, self.workload)) is None:
                roles[kind] = self._role(kind, None, 0, 0)
                continue
            features = extract(own, own.features, **self.workload.read_by(own))
            cpu_share = self.workload.time_live(own, Encoder(own).push)
            uplink = frame_traffic(own, features, self.uplink, batch=self.batch)
            roles[kind] = self._role(kind, uplink, 0, cpu_share)
        fits = all(role.uplink.fits for role in roles.values() if role.uplink)
        return Placement(name="separate", has_coherence=False, fits=fits, hop=None, **roles)

    def _with_hop(
        self, sender: Kind, what: str, bit_s: float, frames: Traffic, cpu_shares: Sequence[float]
    ) -> Placement:
        hop = steady_traffic(bit_s, self.hop_link)
        (receiver,) = (kind for kind in KINDS if kind != sender)
        roles = {
            sender: self._role(sender, None, hop.send_mw, cpu_shares[0]),
            receiver: self._role(receiver, frames, hop.receive_mw, cpu_shares[1]),
        }
        return Placement(
            name=f"{sender}_{what}",
            has_coherence=bool(_coherences(self.profile)),
            fits=hop.fits and frames.fits,
            hop=hop,
            eeg=roles["eeg"],
            emg=roles["emg"],
        )

    def _role(self, kind: Kind, uplink: Traffic | None, hop_mw: float, cpu_share: float) -> Role:
        power = estimate_power(
            self.sensor,
            radio_mw=hop_mw + (uplink.send_mw if uplink else 0),
            cpu_mw=cpu_share * self.cpu_mw,
            n_channels=len(channels_of(self.profile, kind)),
        )
        return Role(uplink=uplink, cpu_share=cpu_share, power=power)

    def _measure_spectra(self, kind: Kind) -> tuple[float, float]:
        """The bit rate and CPU share of one signal's spectra, with any other features of it."""
        setup = _setup_of(self.profile, kind)
        families = [_Spectra(of=each, kind=kind) for each in _coherences(self.profile)]
        extractor = FeatureExtractor(setup, [*families, *_own_families(self.profile, kind)])
        n_values = 0

        def push(eeg: np.ndarray | None = None, emg: np.ndarray | None = None) -> None:
            nonlocal n_values
            for features in extractor.push(eeg, emg):
                n_values = features.values.shape[1]

        cpu_share = self.workload.time_live(setup, push)
        return n_values * self.sensor.spectrum_bits / setup.hop, cpu_share


@dataclass(frozen=True, kw_only=True)
class _Spectra(Family):
    """One signal's half of coherence: both parts of each bin in a band, for every window."""

    of: Coherence
    kind: Kind

    def inputs(self) -> Sequence[Input]:
        return [each for each in self.of.inputs() if each.kind == self.kind]

    def bind(self, setup: Setup) -> Compute:
        estimator = self.of._estimator(setup)
        members = [band.bins(n_fft=estimator.n_fft, rate=setup.rate) for band in self.of.bands]
        bins = np.unique(np.concatenate(members))

        def compute(segments: np.ndarray) -> np.ndarray:
            if self.kind == "emg" and self.of.rectify:
                segments = np.abs(segments)
            spectra = estimator.transform(segments, range(bins[-1] + 1))[..., bins]
            return np.stack([spectra.real, spectra.imag], axis=-1).reshape(len(segments), -1)

        return compute


def own_profile(profile: Profile, kind: Kind, workload: Workload) -> Profile | None:
    """What one sensor could send alone, at the profile's finest depth and without entropy coding.

    That is its features that the profile uses, with band power where the profile has coherence,
    and its own covariance for a joint one. Since it could project too, it sends no more values than
    the profile does.
    """
    used = _used_features(profile)
    setup, families = _setup_of(profile, kind), _own_families(profile, kind)
    names = [name for family in families for name in family.names() if name in used]
    for joint in _joint_covariances(profile):
        if used.intersection(joint.names()):
            half = replace(joint, emg=()) if kind == "eeg" else replace(joint, eeg=())
            if not {name for family in families for name in family.names()} & set(half.names()):
                families.append(half)
                names += half.names()
    powers: dict[tuple[str, str], Band] = {
        (pair[KINDS.index(kind)], band.name): band
        for family in _coherences(profile)
        for name, (pair, band) in zip(
            family.names(), product(family.pairs, family.bands), strict=True
        )
        if name in used
    }
    if powers:
        # Prefixed, to stay apart from any band power that the profile has already.
        bands = {
            name: Band(name=f"cmc_{name}", low_hz=band.low_hz, high_hz=band.high_hz)
            for (_, name), band in powers.items()
        }
        channels = tuple(dict.fromkeys(channel for channel, _ in powers))
        power = BandPower(
            channels=channels, kind=kind, bands=tuple(bands.values()), window=profile.segment
        ).within(rate=profile.signal(kind).rate, segment=profile.segment)
        families.append(power)
        wanted = {(channel, bands[name].name) for channel, name in powers}
        names += [each.name for each in power.columns() if (each.channel, each.part) in wanted]
    if not names:
        return None
    values = extract(setup, families, **workload.read_by(setup)).values
    levels = max(each.levels for each in profile.quantisers)
    return Profile(
        **setup.to_plain(),
        features=tuple(families),
        values=tuple(Value(name=name) for name in names[: len(profile.values)]),
        quantisers=(Quantiser(levels=levels, low=values.min() - 1, high=values.max() + 1),),
    )


def _used_features(profile: Profile) -> set[str]:
    names = [name for family in profile.features for name in family.names()]
    used = {value.name for value in profile.values if value.weights is None}
    for value in profile.values:
        used.update(names[at] for at, weight in enumerate(value.weights or ()) if weight)
    return used


def _setup_of(profile: Profile, kind: Kind) -> Setup:
    return Setup(
        eeg=profile.eeg if kind == "eeg" else None,
        emg=profile.emg if kind == "emg" else None,
        segment=profile.segment,
        hop=profile.hop,
        rate=profile.rate,
        mains=profile.mains,
    )


def _own_families(profile: Profile, kind: Kind) -> list[Family]:
    return [each for each in profile.features if {one.kind for one in each.inputs()} == {kind}]


def _joint_covariances(profile: Profile) -> list[Covariance]:
    return [
        each for each in profile.features if isinstance(each, Covariance) and each.eeg and each.emg
    ]


def _coherences(profile: Profile) -> list[Coherence]:
    return [each for each in profile.features if isinstance(each, Coherence)]
