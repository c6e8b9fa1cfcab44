"""The HDF5 store, and the journal that makes writing it safe. docs/store.md gives the layout."""
