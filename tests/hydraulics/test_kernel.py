"""The compiled loop drops no error, and runs no machine code from older sources."""

import numpy as np
import pytest
from plain_epanet import shipped

import wdnrel as wr
from wdnrel.hydraulics import parameters
from wdnrel.hydraulics.kernel import loop, native


@pytest.mark.parametrize("block", [parameters.DIAMETER, parameters.ROUGHNESS])
def test_a_value_that_epanet_refuses_is_raised_every_time_and_spoils_nothing(block):
    model = wr.Network(shipped("Net1.inp"))._model
    state, where = (
        model.parameters.default,
        model.parameters.at(block, [model.structure.link_index["11"]]),
    )
    before = model.run(state).head
    for _ in range(2):
        with pytest.raises(wr.WdnrelError, match=r"link '11'.*Error 211"):
            model.run(state, where, np.array([[-1.0]]))
    assert (model.run(state).head == before).all()


def test_the_cache_is_named_after_every_source_and_the_release(tmp_path, monkeypatch):
    def stamp(source):
        (tmp_path / "called.py").write_text(f"from wdnrel.hydraulics import kernel\n{source}")
        return native._stamp.__wrapped__(tmp_path)

    first = stamp("A = 1")
    assert stamp("A = 2") != first == stamp("A = 1")
    monkeypatch.setattr(native, "__version__", "99")
    assert stamp("A = 1") != first
    own = native._stamp(native.Path(loop.__file__).parent)
    assert own in loop.run_slice._cache._impl.filename_base
