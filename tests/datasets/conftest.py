import pytest


@pytest.fixture(autouse=True)
def _no_real_downloads(monkeypatch, tmp_path):
    """An address without a scheme fails before any connection; tests that download set theirs."""
    for dataset in ("way", "myo", "three_dc", "gforce"):
        monkeypatch.setattr(f"cmccodec.datasets.{dataset}._URL", "nowhere")
    monkeypatch.setenv("CMCCODEC_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
