"""Values come back from their saved form as they were."""

import pandas as pd
import pytest

from statsmodels_choice.saved.tree import Encoder, decode

FIXED = pd.Timestamp("2021-10-31T02:30+01:00")


@pytest.mark.parametrize("stamp", [FIXED, FIXED.tz_convert("Europe/Paris"), FIXED.tz_convert(None)])
def test_a_time_keeps_its_zone_or_offset(stamp):
    found = decode(Encoder({})(stamp))
    assert (found.isoformat(), str(found.tz)) == (stamp.isoformat(), str(stamp.tz))
