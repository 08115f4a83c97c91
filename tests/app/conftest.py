import matplotlib.pyplot as plt
import pytest

from mne_stftd.viz.report import Section


@pytest.fixture(autouse=True)
def each_figure_once(monkeypatch):
    """Render only the first figure of each title, as rendering is most of a run."""
    seen, add_figure = set(), Section.add_figure

    def add_if_new(section, title, figure, **options):
        if title in seen:
            plt.close(figure)
        else:
            seen.add(title)
            add_figure(section, title, figure, **options)

    monkeypatch.setattr(Section, "add_figure", add_if_new)
