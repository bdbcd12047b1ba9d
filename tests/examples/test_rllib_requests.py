"""The RLlib example lets Ray ask no metadata server. Here no process starts and no socket opens."""

import socket
import subprocess
from unittest import mock

import pytest
import ray
import requests
from ray._private import services
from ray._private.accelerators import TPUAcceleratorManager
from ray._private.node import Node
from ray._private.resource_and_label_spec import ResourceAndLabelSpec

import train_rllib


class StoppedError(Exception):
    """Raised in place of whatever would leave this process."""


@pytest.fixture(autouse=True)
def _sealed(monkeypatch):
    for owner, name in (
        (socket.socket, "connect"),
        (socket, "getaddrinfo"),
        (requests.Session, "request"),
        (services, "start_ray_process"),
    ):
        monkeypatch.setattr(owner, name, mock.Mock(side_effect=StoppedError(name)))
    monkeypatch.setattr(subprocess, "Popen", mock.Mock(side_effect=FileNotFoundError))


def test_training_starts_a_head_without_the_server_that_asks_where_it_runs(monkeypatch):
    node = mock.MagicMock(all_processes={})
    node.get_log_file_names.return_value = None, None

    def init(*_, include_dashboard, **__):
        Node.start_api_server(node, include_dashboard=include_dashboard, raise_on_failure=True)
        raise StoppedError("the rest of init")

    monkeypatch.setattr(ray, "init", init)
    with pytest.raises(StoppedError, match="the rest of init"):
        train_rllib.train("timing", 0)
    assert node.all_processes == {}
    services.start_ray_process.assert_not_called()


def test_a_machine_with_tpus_is_not_asked_about_them(monkeypatch):
    monkeypatch.setattr(ray, "init", mock.Mock())
    monkeypatch.setattr(TPUAcceleratorManager, "get_current_node_num_accelerators", lambda: 4)
    train_rllib.start_ray()

    def found(resources):
        return ResourceAndLabelSpec._get_current_node_accelerator(0, resources)[0]

    assert found({}) is TPUAcceleratorManager  # Ray would go on to ask for their type.
    assert found(ray.init.call_args.kwargs["resources"]) is None
