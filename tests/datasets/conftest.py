import pytest

from cmccodec.datasets import load_dataset
from tests.datasets.manifests import write_clock


@pytest.fixture(autouse=True)
def _no_real_downloads(monkeypatch, tmp_path):
    """An address without a scheme fails before any connection; tests that download set theirs."""
    for dataset in ("way", "myo", "three_dc", "gforce"):
        monkeypatch.setattr(f"cmccodec.datasets.{dataset}._URL", "nowhere")
    monkeypatch.setenv("CMCCODEC_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.fixture
def load(tmp_path):
    write_clock(tmp_path / "a.npz")

    def load(text, encoding="utf-8", **options):
        (tmp_path / "manifest.csv").write_bytes(text.encode(encoding))
        return load_dataset(tmp_path / "manifest.csv", **options)

    return load
