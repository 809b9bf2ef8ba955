"""The arguments that several commands take."""

from typing import Annotated

from gcmc_opt.cli.terminal import argument, flag

# Numbers come as text too, so that flags and TOML files go through the same checks.
Text = str | None

EnvId = Annotated[
    Text,
    argument(
        "A Gymnasium id, or MODULE:ID to import the module that registers it. "
        "Default: gcmc/Minitaur-v0.",
        "[ENV]",
    ),
]
EnvFlag = Annotated[Text, flag("The same as ENV.", "ID", "--env")]
EnvArgs = Annotated[
    list[str] | None, flag("An argument of the environment; repeatable.", "NAME=VALUE")
]
Policy = Annotated[Text, flag("linear (default), mlp, oscillator or recurrent.", "NAME")]
Hidden = Annotated[
    Text,
    flag(
        "Layer sizes of an mlp, or a recurrent policy's one. Default: 8; "
        "for an mlp of over 6 inputs, 32,32.",
        "N,N",
    ),
]
ScoreEnvArgs = Annotated[
    list[str] | None,
    flag("An argument for scoring, on top of --env-arg; repeatable.", "NAME=VALUE"),
]
Wrappers = Annotated[
    list[str] | None,
    flag(
        "Wrap the environment; repeatable, innermost first. :KEY=VALUE adds an argument.",
        "MODULE:NAME",
    ),
]
Aids = Annotated[
    bool | None,
    flag(
        "Shorter or more episodes, no pay for merely standing, and a step size that suits. "
        "An aid goes off when the true returns speak against it. Default: on.",
        None,
        "--aids/--no-aids",
    ),
]
Normalize = Annotated[
    bool | None,
    flag(
        "Whether to keep observation statistics. Default: yes.", None, "--normalize/--no-normalize"
    ),
]
Mirror = Annotated[
    bool | None,
    flag(
        "Search only among policies that treat left and right alike. "
        "Default: as the environment declares.",
        None,
        "--mirror/--no-mirror",
    ),
]


def one_env(positional: Text, flagged: Text) -> Text:
    if None not in (positional, flagged) and positional != flagged:
        raise ValueError(f"the environment is given twice, as {positional} and {flagged}; keep one")
    return flagged if positional is None else positional
