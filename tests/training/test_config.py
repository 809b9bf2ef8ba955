import pytest

from gcmc_opt.training.settings import config, config_files

PLAIN = (
    'env = "CartPole-v1"  # été\noptimizer = "gradient-es"\nsteps = 500000\nlearning_rate = 0.5\n'
)
VALUES = {"env": "CartPole-v1", "optimizer": "gradient-es", "steps": 500000, "learning_rate": 0.5}


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "mes réglages.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return config.read(path)

    return read


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_as_editors_save_it(read, encoding, ending):
    assert read(PLAIN.replace("\n", ending).encode(encoding)) == VALUES


@pytest.mark.parametrize(
    ("plain", "typed"),
    [
        ("500000", "5e5"),
        ("500000", "500_000"),
        ("500000", '"500_000"'),
        ("steps", "STEPS"),
        ("learning_rate", "Learning-Rate"),
        ("gradient-es", " Gradient_ES"),
        ("CartPole", "cartpole"),
    ],
)
def test_as_people_type_it(read, plain, typed):
    values = read(PLAIN.replace(plain, typed))
    assert values == VALUES
    assert type(values["steps"]) is int


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("stpes = 5", "unknown key 'stpes'; the nearest known one is 'steps'"),
        ("[train]\nsteps = 5", "at the top of the file"),
        ("steps = 5\nSteps = 6", "given twice"),
        ("steps = 1.5", "whole number"),
        ("steps = true", "whole number"),
        ("seed = 1\nsteps = 500,000", "line 2.*500,000"),
        ("env = “CartPole-v1”", "line 1"),
        ('out = "été"'.encode("cp1252"), "out is not in Unicode"),
        ("format = 4", "upgrade"),
        ("", "no settings"),
    ],
)
def test_refusals_name_the_file_and_the_cause(read, content, cause):
    with pytest.raises(ValueError, match=f"mes réglages.toml.*{cause}"):
        read(content)


def test_what_is_written_reads_back(tmp_path):
    settings = config.Config(policy="mlp", env_args={"Name": 'é "x"'}, options={"model": False})
    config_files.write(settings, tmp_path / "config.toml")
    assert config.Config(**config.read(tmp_path / "config.toml")) == settings
