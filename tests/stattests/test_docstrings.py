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
        documented = re.findall(r"^(\w+) : ", inspect.getdoc(function), re.MULTILINE)
        names = [name for name in inspect.signature(function).parameters if name != "self"]
        assert documented == names, function.__qualname__
