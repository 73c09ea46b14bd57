import gc


def pytest_collection_finish():
    """Or every full collection would walk thousands of collected tests."""
    gc.freeze()
