"""Users' tables and the paper's generated problem → one shard for each agent."""
