"""The arguments that several commands take."""

from typing import Annotated

from gcmc_opt.cli.terminal import argument, flag

# Numbers come as text too, so that flags and TOML files go through the same checks.
Text = str | None

EnvId = Annotated[Text, argument("A Gymnasium id. Default: gcmc/Minitaur-v0.", "[ENV]")]
EnvArgs = Annotated[
    list[str] | None, flag("An argument of the environment; repeatable.", "NAME=VALUE")
]
Policy = Annotated[Text, flag("linear (default), mlp or oscillator.", "NAME")]
Hidden = Annotated[Text, flag("Layer sizes of an mlp. Default: 32,32.", "N,N")]
ScoreEnvArgs = Annotated[
    list[str] | None,
    flag("An argument for scoring, on top of --env-arg; repeatable.", "NAME=VALUE"),
]
Wrappers = Annotated[
    list[str] | None,
    flag("Wrap the environment; repeatable. :KEY=VALUE adds an argument.", "MODULE:NAME"),
]
Aids = Annotated[
    bool | None,
    flag("Whether the training aids are on. Default: on.", None, "--aids/--no-aids"),
]
Normalize = Annotated[
    bool | None,
    flag(
        "Whether to keep observation statistics. Default: yes.", None, "--normalize/--no-normalize"
    ),
]
