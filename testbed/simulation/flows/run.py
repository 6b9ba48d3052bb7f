"""The parts of the flow model, as the engine drives them from step to step."""

from collections.abc import Mapping

from cdnbase.arrays import Ints
from controller.coordinator import Coordinator, routes_after
from controller.experiment import Event
from controller.outcomes import Paths
from nodes.store import Store
from testbed.simulation.accounts import Accounts
from testbed.simulation.flows.copies import Copier
from testbed.simulation.flows.downloads import TimedDownloads
from testbed.simulation.flows.faults import Outages
from testbed.simulation.flows.network import FlowNetwork
from testbed.simulation.flows.viewers import ViewerDownloads
from testbed.simulation.one_by_one import OneByOne


class FlowRun:
    def __init__(
        self,
        coordinator: Coordinator,
        stores: Mapping[int, Store],
        one_by_one: OneByOne,
        paths: Paths,
        accounts: Accounts,
    ) -> None:
        experiment = coordinator.experiment
        self._routes = coordinator.directory.routes
        """The controller's routes, over links as they are in fact."""
        self.network = network = FlowNetwork(experiment, self._routes, accounts.ledger)
        self.outages = outages = Outages(network, accounts, experiment.timing.timeout_s)
        parts = (coordinator, one_by_one, paths, accounts, network, outages)
        self.viewers = ViewerDownloads(*parts) if experiment.video else None
        self.playback = self.viewers.audience.playback if self.viewers else None
        self.downloads = self.viewers or TimedDownloads(*parts)
        push = coordinator.background
        self._copier = push and Copier(
            experiment, push, stores, one_by_one, network, outages, accounts
        )

    def before_step(self, time_s: float) -> None:
        self.network.clock.run_until(float(self.network.network_s(time_s)))
        self.downloads.book_retries()

    def after_step(self) -> None:
        if self._copier:
            self._copier.start_all()
        if self.viewers:
            self.viewers.resume()

    def happen(self, event: Event) -> None:
        """An event strikes the network."""
        if event.action == "set_link":
            self._change_routes(event)
        self.outages.happen(event)

    def detect(self, event: Event) -> None:
        """The controller acts on an event that has happened."""
        if event.action in ("link_down", "link_up"):
            self._change_routes(event)
        self.outages.detect(event)

    def finish(self) -> Ints:
        """Let the last flows end. Returns `Run.carried`."""
        carried = self.network.finish()
        self.downloads.finish()
        return carried

    def _change_routes(self, event: Event) -> None:
        self._routes = routes_after(self._routes, event)
        self.network.set_routes(self._routes)
        self.downloads.forget_legs()
