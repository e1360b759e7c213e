"""ROS parameters, declared from the typed configuration."""

from functools import reduce
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor

from gnss_ins_ukf.config import Config, load_config
from gnss_ins_ukf.config.schema import Setting, settings_of
from gnss_ins_ukf.config.yaml_file import OWN_TO_ROS

_CHANGEABLE = ("publish_observability",)
_CONFIG_FILE = Setting(
    "config_file", str, False, "", "A YAML file, read as by --config; parameters override it."
)


def declare_config(node: Any) -> Config:
    """Build the configuration from the node's overrides, then declare every key with its value.

    The node must declare its overrides automatically, which is how unknown keys are seen.
    """
    given = {
        name: parameter.value
        for name, parameter in node.get_parameters_by_prefix("").items()
        if not OWN_TO_ROS.fullmatch(name)
    }
    for name in given:
        node.undeclare_parameter(name)
    file = _CONFIG_FILE.validate(given.pop(_CONFIG_FILE.key, ""))
    config = load_config(None, {k: v for k, v in given.items() if v is not None}, file)
    declarations = [(_CONFIG_FILE.key, file, _descriptor(_CONFIG_FILE))]
    for item in settings_of(Config):
        value: Any = reduce(getattr, item.key.split("."), config)
        declarations.append((item.key, list(value) if item.is_list else value, _descriptor(item)))
    node.declare_parameters("", declarations, ignore_override=True)
    return config


def _descriptor(item: Setting) -> Any:
    limits = [f"one of {', '.join(item.choices)}"] if item.choices else []
    if item.minimum is not None:
        limits.append(f"at least {item.minimum:g}")
    if item.maximum is not None:
        limits.append(f"at most {item.maximum:g}")
    return ParameterDescriptor(
        description=f"{item.description} [{item.unit}]" if item.unit else item.description,
        additional_constraints=", ".join(limits),
        read_only=item.key not in _CHANGEABLE,
        dynamic_typing=item.is_list,  # An empty list has no type.
    )
