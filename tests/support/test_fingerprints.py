from functools import partial

from gcmc_opt._support.fingerprints import of_definition, of_files


def test_the_fingerprint_follows_the_code_and_not_its_prose(tmp_path):
    def fingerprint(name, text, **options):
        (tmp_path / name / "inner").mkdir(parents=True)
        (tmp_path / name / "inner" / "step.py").write_text(text)
        return of_files(name, package=tmp_path, **options)

    plain = fingerprint("a", "def f(x):\n    return 2 * x\n")
    assert plain == fingerprint("b", 'def f(x):\n    """Twice."""\n    return (2*x)  # why\n')
    assert plain != fingerprint("c", "def f(x):\n    return 3 * x\n")
    skipped = [fingerprint(name, name, without=(f"{name}/inner/step.py",)) for name in "de"]
    assert skipped[0] == skipped[1]


def test_any_callable_has_a_fingerprint_or_none():
    class Maker:
        def __call__(self, x):
            return x

    makers = {
        "a": lambda x: 2 * x,
        "b": lambda x: 3 * x,
    }
    assert of_definition(Maker) == of_definition(Maker()) == of_definition(partial(Maker(), 1))
    assert len({None, *map(of_definition, [Maker, *makers.values()])}) == 4
    assert of_definition(eval("lambda: 0")) is of_definition(len) is None
