from bucklex.store.records import read_summary as read_summary
