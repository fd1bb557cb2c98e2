"""Small files in the vendors' formats, made without the product's writer."""

import json

import h5py
import numpy as np
from acconeer.exptool import a111

INT16_COMPLEX = np.dtype([("real", "<i2"), ("imag", "<i2")])
RESULT = "sessions/session_0/group_0/entry_0/result"


def subsweep(start, points, step=24, profile=3, **more):
    return {
        "start_point": start,
        "num_points": points,
        "step_length": step,
        "profile": f"PROFILE_{profile}",
    } | more


def add_a121_session(
    path, ticks=None, subsweeps=None, *, name=None, rate_hz=20.0, sensors=1, saturated=(), per_s=1_000_000
):
    """Each value's real part is its frame's number, and its imaginary part its place in the sweep."""
    ticks = np.arange(200) * 50_000 if ticks is None else np.array(ticks, np.int64)
    subsweeps = subsweeps or [subsweep(120, 5)]
    frames = np.zeros((len(ticks), 2, sum(each["num_points"] for each in subsweeps)), INT16_COMPLEX)
    frames["real"], frames["imag"] = np.arange(len(ticks))[:, None, None], np.arange(frames.shape[2])
    config = {"frame_rate": rate_hz, "sweeps_per_frame": 2, "sweep_rate": None, "subsweeps": subsweeps}
    with h5py.File(path, "a") as file:
        if "generation" not in file:
            file["generation"], file["server_info"] = "a121", json.dumps({"ticks_per_second": per_s})
        session = file.create_group(name or f"sessions/session_{len(file.get('sessions', ()))}")
        groups = [{str(sensor + 1): config for sensor in range(sensors)}]
        session["session_config"] = json.dumps({"groups": groups, "update_rate": None})
        for sensor in range(sensors):
            entry = session.create_group(f"group_0/entry_{sensor}")
            entry["metadata"] = json.dumps({"base_step_length_m": 0.0025, "max_sweep_rate": 1000.0})
            entry["result/tick"] = ticks
            entry["result/data_saturated"] = np.isin(np.arange(len(ticks)), saturated)
            entry.create_dataset(
                "result/frame", data=frames, maxshape=(None, *frames.shape[1:]), compression="gzip"
            )
    return path


def save_a111(path, times_s, *, frames=None, rate_hz=10, saturated=(), sensors=1, config=None):
    """By the vendor's own code. Each value is its frame's number plus its point's number times i."""
    config = config or a111.IQServiceConfig()
    config.update_rate = rate_hz
    frames = frames or len(times_s)
    record = a111.recording.Record(
        mode=config.mode,
        sensor_config_dump=config._dumps(),
        session_info={"range_start_m": 0.4, "range_length_m": 0.2, "data_length": 401},
        data=np.arange(frames)[:, None, None] + 1j * np.arange(401) + np.zeros((sensors, 1)),
        data_info=[[{"data_saturated": index in saturated}] * sensors for index in range(frames)],
        sample_times=times_s,
    )
    a111.recording.save(path, record)
    return path


AWR1642_CFG = """% 77 GHz, 80 MHz/µs, 256 samples at 6.25 MHz, 20 frames a second
sensorStop
dfeDataOutputMode 1
channelCfg 15 3 0
adcCfg 2 1
profileCfg 0 77 100 4 45 0 0 80 1 256 6250 0 0 30
chirpCfg 0 0 0 0 0 0 0 1
frameCfg 0 0 1 0 50 1 0
sensorStart
"""


def fmcw_samples(ranges_m, *, chirps=1, receivers=4, angle_deg=0.0, amplitude=800):
    """[frame, chirp, receiver, sample] One reflector's beat signal under `AWR1642_CFG`, from the physics."""
    delay_s = 2 * np.asarray(ranges_m)[:, None, None, None] / 299_792_458
    sent_hz = 77e9 + 80e12 * (4e-6 + np.arange(256) / 6.25e6)
    across = np.pi * np.sin(np.radians(angle_deg)) * np.arange(receivers)[:, None]
    noise = np.random.default_rng(0).normal(0, 5, (2, len(ranges_m), chirps, receivers, 256))
    return amplitude * np.exp(1j * (2 * np.pi * sent_hz * delay_s + across)) + noise[0] + 1j * noise[1]


def two_lanes(samples):
    flat = samples.ravel()
    return np.column_stack([flat.real[0::2], flat.real[1::2], flat.imag[0::2], flat.imag[1::2]])


def four_lanes(samples):
    return np.concatenate([samples.real, samples.imag], axis=2).swapaxes(2, 3)


def save_ti(folder, numbers, config=AWR1642_CFG):
    (folder / "capture.cfg").write_bytes(config if isinstance(config, bytes) else config.encode())
    (folder / "capture.bin").write_bytes(np.rint(numbers).astype("<i2").tobytes())
    return folder / "capture.bin"
