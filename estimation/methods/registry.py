"""Every method by name. A new one is a module and a line here."""

from estimation.methods.interface import Method
from estimation.smoother import SMOOTHER

METHODS: dict[str, Method] = {method.name: method for method in (SMOOTHER,)}
