import torch

from dissensus.models.readout.interval import MosInterval
from dissensus.ratings import Scale


def test_each_group_gets_the_interval_of_its_own_quantile():
    """With weights of zero the uncertainty is one category, which is 25 here."""
    interval = MosInterval(Scale(0, 100, 5), groups=2)
    interval.quantile.copy_(torch.tensor([0.25, 0.5, 1.0]))  # of all viewers, and then of each group
    outputs = {
        "mos": torch.tensor([50.0]),
        "group_mos": torch.tensor([[20.0, 80.0]]),
        "novelty": torch.ones(1),
    }
    ends = interval(outputs)
    assert ends["mos_low"].tolist() == [43.75]
    assert ends["mos_high"].tolist() == [56.25]
    assert ends["group_mos_low"].tolist() == [[7.5, 55.0]]
    assert ends["group_mos_high"].tolist() == [[32.5, 100.0]]  # the last is cut at the end of the scale
