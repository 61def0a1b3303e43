from sbcflow._protocol import FitError
from sbcflow._workers.services.failures import describe_failure


def test_an_engines_repeated_line_is_told_once():
    assert describe_failure(FitError("a\nb\nb\nb\nc")) == "a\nb\nc"
