import numpy as np
import pandas as pd
import pytest
from sklearn.decomposition import PCA
from sklearn.preprocessing import scale

from shrinkzoo import models
from support.conjugate_cases import var_data

DATA = var_data(variables=7).to_period()


def test_components_match_scikit_learn():
    frame = models.add_principal_components(DATA, ["v3", "v0"], components=2)
    assert list(frame) == ["v3", "v0", "PC1", "PC2"]
    pd.testing.assert_frame_equal(frame[["v3", "v0"]], DATA[["v3", "v0"]])
    pca = PCA(2, whiten=True)
    np.testing.assert_allclose(
        frame[["PC1", "PC2"]], pca.fit_transform(scale(DATA.drop(columns=["v3", "v0"])))
    )
    np.testing.assert_allclose(
        list(frame.attrs["variance_explained"].values()), pca.explained_variance_ratio_
    )


@pytest.mark.parametrize(
    ("data", "keep", "components", "message"),
    [
        (DATA, "gdp", 1, "gdp"),
        (DATA, "v0", 0, "at least 1"),
        (DATA, "v0", 7, "only 6"),
        (DATA, list(DATA), 1, "only 0"),
        (DATA, ["v0", "v0"], 1, "duplicate"),
        (DATA.assign(v2=1.0), "v0", 1, "'v2' of data is constant"),
        (DATA.assign(v2=np.nan), "v0", 1, "'v2' of data is missing"),
    ],
)
def test_bad_input(data, keep, components, message):
    with pytest.raises(ValueError, match=message):
        models.add_principal_components(data, keep, components=components)
