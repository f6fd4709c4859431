from abcsmc.numerics import cache


def test_a_damaged_entry_is_a_miss(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)
    cache.save_entry("key", b"content")
    assert cache.load_entry("key") == b"content"
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(entry.read_bytes()[:-1])
    assert cache.load_entry("key") is None


def test_an_edit_to_a_callee_in_another_file_changes_the_digest(monkeypatch):
    digest, original = cache.source_digest.__wrapped__, cache._own_source
    before = {
        module: digest(module) for module in ("abcsmc.sampling.kernels.metropolis", "abcsmc.numerics.vector_math")
    }
    monkeypatch.setattr(cache, "_own_source", lambda name: original(name) + b"#" * (name == "abcsmc.models.protocol"))
    assert [digest(module) == old for module, old in before.items()] == [False, True]
