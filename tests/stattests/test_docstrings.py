import inspect
import re

import bayeslm as blm
from bayeslm.memory.estimate import MemoryComparison
from bayeslm.stattests.battery import SpuriousMemoryTests


def test_the_public_functions_document_exactly_their_parameters():
    folders = ("bayeslm.memory.", "bayeslm.stattests.")
    exported = [getattr(blm, name) for name in blm.__all__]
    members = [x for x in exported if getattr(x, "__module__", "").startswith(folders)]
    assert blm.qu_test in members
    for result in (blm.HypothesisTest, blm.MemoryEstimate, MemoryComparison, SpuriousMemoryTests):
        members += [x for name, x in vars(result).items() if not name.startswith("_")]
    for function in filter(inspect.isfunction, members):
        text = inspect.getdoc(function)
        names = [name for name in inspect.signature(function).parameters if name != "self"]
        if section := re.search(r"^Parameters\n-+\n(.*?)(\n\n|\Z)", text, re.M | re.S):
            entries = re.findall(r"^\w[\w, ]*", section[1], re.M)
            documented = re.findall(r"\w+", " ".join(entries))
        else:
            documented = [name for name in names if f"``{name}``" in text]
        assert sorted(documented) == sorted(names), function.__qualname__
