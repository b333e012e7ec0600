"""Names, files and networkx graphs → a checked network."""

from topologies.contacts import load_contacts
from topologies.delays import link_delays
from topologies.errors import TopologyError
from topologies.families import FAMILIES, is_family
from topologies.network import load
from topologies.readers.tables import FORMS
from topologies.transitions import transition_rows

__all__ = ["FAMILIES", "FORMS", "TopologyError", "is_family", "link_delays", "load", "load_contacts", "transition_rows"]
