"""`solve --certificate` and `verify`."""

import bilevel_milp as bm
from tests.cli.scripts import refusal, run, script, strict_json


def test_a_certificate_of_a_file_is_valid_for_it_alone(tmp_path, capsys):
    model, proof, mps = script(tmp_path), tmp_path / "proof.gz", tmp_path / "bard.mps"
    run(capsys, "convert", model, mps)
    run(capsys, "solve", mps, "--certificate", proof)
    assert bm.verify(bm.read(mps), proof).objective == -12
    assert "status     optimal\nobjective  -12\n" in run(capsys, "verify", model, proof).out
    assert strict_json(run(capsys, "verify", mps, proof, "--json").out) == {
        **{"valid": True, "status": "optimal", "objective": "-12", "bound": "-12", "reason": ""}
    }
    changed = script(tmp_path, "<= 12", "<= 13")
    assert "the row 'f.rows[3]' differs" in run(capsys, "verify", changed, proof, code=1).out


def test_a_damaged_file_is_invalid_and_a_missing_one_is_bad_input(tmp_path, capsys):
    model, proof = script(tmp_path), tmp_path / "proof.gz"
    assert "No such file" in refusal(capsys, "verify", model, proof)
    run(capsys, "solve", model, "--certificate", proof)
    assert "No such file" in refusal(capsys, "verify", tmp_path / "other.py", proof)
    assert "rel_gap" in refusal(capsys, "verify", model, proof, "--rel-gap", "nan")
    proof.write_bytes(proof.read_bytes()[:-20])
    assert "truncated" in run(capsys, "verify", model, proof, code=1).out
    assert "no certificate" in run(capsys, "verify", model, model, code=1).out


def test_a_certificate_overwrites_neither_the_input_nor_the_output(tmp_path, capsys):
    model, both = script(tmp_path), tmp_path / "both.json"
    assert "overwrite the input" in refusal(capsys, "solve", model, "--certificate", model)
    assert "same file" in refusal(capsys, "solve", model, "--certificate", both, "--output", both)
    assert "no such folder" in refusal(capsys, "solve", model, "--certificate", both / "proof")
