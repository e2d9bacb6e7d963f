import runpy
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from measync_ros import InputError, Settings
from measync_ros.settings.loading import load_settings, make_settings

ROOT = Path(__file__).parents[2]
NODE = "measync:\n  ros__parameters:\n    particles: 3\n"
ALIAS_BOMB = "a0: &a0 [x]\n" + "".join(
    f"a{k + 1}: &a{k + 1} [{', '.join([f'*a{k}'] * 9)}]\n" for k in range(12)
)


@pytest.fixture
def load(tmp_path):
    def load(content, *assignments):
        path = tmp_path / "robot.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_settings(path, assignments)

    return load


@pytest.mark.parametrize(
    "content",
    [
        NODE,
        NODE.replace("measync", "/**"),
        NODE.replace("measync", "/robot/measync"),
        NODE.replace("measync", "renamed"),
        "robot: {measync: {ros__parameters: {particles: 3}}}",
        "particles: 3",
        "amcl:\n  ros__parameters: {particles: 500, alpha1: 0.2}\n" + NODE,
        "/**:\n  ros__parameters: {particles: 9, use_sim_time: true}\n" + NODE,
        NODE + "    qos_overrides: {/tf: {publisher: {depth: 5}}}\n",
        NODE.replace("\n", "\r\n").encode("utf-16"),
        ("# réglages\n" + NODE).encode("cp1252"),
    ],
)
def test_the_nodes_own_parameters_are_found(load, content):
    assert load(content) == Settings(particles=3)


@pytest.mark.parametrize("content", ["", "# all defaults", "measync:\n  ros__parameters:\n"])
def test_a_file_that_sets_nothing_gives_the_defaults(load, content):
    assert load(content) == Settings()


def test_assignments_override_the_file_and_keep_text_as_text(load):
    loaded = load(
        NODE + "    outlier_probability: 1e-3\n",
        "particles=5",
        "estimate_noise_scale:=false",
        "odometry_topic=007",
        "pose_topics=[/a, /b]",
    )
    assert loaded == Settings(
        particles=5,
        outlier_probability=0.001,
        estimate_noise_scale=False,
        odometry_topic="007",
        pose_topics=["/a", "/b"],
    )


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (NODE + "    objectve: mmd", ":4: unknown setting 'objectve'; did you mean 'objective'"),
        (NODE + "    zzz: 1", ":4: unknown setting 'zzz'; docs/settings.md"),
        (NODE.replace("__", "_"), ":3: .* did you mean 'ros__parameters'"),
        (NODE.replace("3", "0"), ":3: particles cannot be 0: should be greater"),
        (NODE + "    group: se4", ":4: group cannot be 'se4': should be 'auto', 'se3'"),
        (NODE + "    outlier_probability: .nan", ":4: outlier_probability cannot be nan"),
        (NODE + "    outlier_probability: 0,1", ":4: outlier_probability cannot be '0,1'"),
        (NODE + "\tseed: 1", ":4: not valid YAML"),
        ("seed: 2024-13-01", ":1: not valid YAML"),
        ("seed: !!python/object/apply:int [1]", ":1: not valid YAML"),
        ('map_frame: "\\U99999999"', ": not valid YAML"),
        ("seed: \0\0", ": not valid YAML: unacceptable character"),
        ("- particles", ": expected lines of `name: value`"),
        (NODE.replace("measync", "a") + NODE.replace("measync", "b"), ": cannot tell which node"),
        (ALIAS_BOMB, ": more values than the limit"),
        ("a: &a [*a]", ": not valid YAML: it is nested too deeply"),
        ("#" * 2**21, ": its size is over the limit"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_bad_file_is_refused_by_name_line_and_cause(load, content, cause):
    with pytest.raises(InputError, match=f"robot.yaml{cause}"):
        load(content)


@pytest.mark.parametrize(
    ("assignment", "cause"),
    [
        ("particles", "expected NAME=VALUE"),
        ("Outlier-Prob=0", "did you mean 'outlier_probability'"),
        ("particles=many", "particles cannot be 'many'"),
        ("pose_topics=[/a", "not valid YAML"),
    ],
)
def test_a_bad_assignment_is_refused(assignment, cause):
    with pytest.raises(InputError, match=f"--set: .*{cause}"):
        load_settings(None, [assignment])


def test_the_nodes_parameters_get_the_same_suggestions():
    with pytest.raises(InputError, match="did you mean 'particles'"):
        make_settings({"use_sim_time": True, "particels": 4})


@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(
        st.sampled_from(
            [*"\n :-[]{},?|'0", "seed", "  ", ": ", "&a ", "*a", "<<", "!!int ", "!!bool ", NODE]
        )
        | st.text(max_size=2)
    )
)
def test_any_text_is_loaded_or_refused(load, pieces):
    try:
        assert isinstance(load("".join(pieces)), Settings)
    except InputError as refusal:
        assert "robot.yaml" in str(refusal)


def test_the_manual_lists_the_settings_as_they_are():
    tables = runpy.run_path(str(ROOT / "docs/settings_tables.py"))
    assert tables["PAGE"].read_text("utf-8") == tables["current_page"](), (
        "run: python docs/settings_tables.py"
    )
