from tender.runner.steps import Runner


def test_a_lasting_trouble_is_put_in_the_same_words_each_time(tmp_path):
    runner = Runner(tmp_path, 0)
    runner.steps_folder.touch()
    assert runner.trouble() == runner.trouble() == f"{tmp_path}/steps: Not a directory"
