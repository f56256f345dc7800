"""Every variable of a run file: its dimensions, units and meaning."""

from typing import NamedTuple

from testbed.security.indicators import INDICATORS

FORMAT_VERSION = 1


class StoredVariable(NamedTuple):
    dims: tuple[str, ...]
    units: str
    long_name: str

    @property
    def attrs(self) -> dict[str, str]:
        return {"units": self.units, "long_name": self.long_name}


def _on(dims: str, **described: tuple[str, str]) -> dict[str, StoredVariable]:
    return {name: StoredVariable(tuple(dims.split()), *words) for name, words in described.items()}


LABELS = {
    **_on("slot", slot=("1", "slot number, from 0")),
    **_on("region", region=("1", "region")),
    **_on("unit", unit=("1", "synchronous unit, interconnector or demand response")),
    **_on("plant", plant=("1", "renewable plant")),
    **_on("store", store=("1", "storage plant")),
    **_on("tie", tie=("1", "tie")),
    **_on("offer", offer=("1", "further product of a resource")),
    **_on("loss", loss=("1", "credible loss")),
    **_on("indicator", indicator=("1", "what a limit is set on")),
    **_on("sample", sample=("1", "sampled day, from 0")),
    **_on("pool", pool=("1", "resources of a region that respond alike")),
    **_on("trace_time", trace_time=("s", "time since the disturbance")),
}

DAY = {
    **_on(
        "unit",
        min_output_mw=("MW", "least output while committed"),
        max_output_mw=("MW", "most output plus reserve"),
        unit_region=("1", "region of the unit"),
    ),
    **_on("plant", plant_region=("1", "region of the plant")),
    **_on("store", store_region=("1", "region of the storage plant")),
    **_on(
        "slot unit",
        committed=("1", "1 where the unit is online"),
        output_mw=("MW", "output of the unit"),
        reserve_mw=("MW", "primary reserve of the unit"),
        down_reserve_mw=("MW", "its downward reserve; 0 unless there is a zenith limit"),
    ),
    **_on(
        "slot plant",
        forecast_mw=("MW", "available power at the forecast"),
        plant_output_mw=("MW", "output of the plant at the forecast"),
        plant_reserve_mw=("MW", "primary reserve of the plant at the forecast"),
        plant_down_reserve_mw=("MW", "its downward reserve"),
    ),
    **_on(
        "slot store",
        storage_output_mw=("MW", "output of the storage plant; discharge is positive"),
        storage_reserve_mw=("MW", "primary reserve of the storage plant"),
        storage_down_reserve_mw=("MW", "its downward reserve"),
        storage_running=("1", "0 where pumped hydro stands still"),
        stored_mwh=("MWh", "stored energy at the end of the slot"),
    ),
    **_on(
        "slot offer",
        offer_reserve_mw=("MW", "the part of its resource's reserve that is this product"),
        offer_down_reserve_mw=("MW", "the same downward"),
    ),
    **_on("slot loss", loss_mw=("MW", "size of the loss, negative for demand; NaN if not tested")),
    **_on(
        "slot tie",
        flow_mw=("MW", "scheduled flow on the tie"),
        initial_flow_mw=("MW", "flow as the disturbance strikes; by the network, if there is one"),
        synchronizing_mw_per_rad=("MW/rad", "synchronising coefficient of the tie"),
    ),
    **_on(
        "slot region",
        load_mw=("MW", "load"),
        renewable_mw=("MW", "renewable output at the forecast"),
        storage_mw=("MW", "storage output; discharge is positive"),
        export_mw=("MW", "net export"),
        unserved_mw=("MW", "load not served; negative for output that nothing can take"),
        kinetic_energy_mws=("MW s", "kinetic energy, with synthetic inertia at the forecast"),
        contingency_mw=("MW", "design contingency"),
        scripted_mw=("MW", "sudden deficit from scripted events"),
        felt_contingency_mw=("MW", "the region's share of the contingency, with losses and margin"),
    ),
}

# Each loss with no forecast error. A run file has these only beside replayed days.
PLAIN = {
    **_on(
        "slot region",
        plain_loss=(
            "1",
            "position in `loss` of the one that comes nearest to a limit, with no error",
        ),
        plain_nadir_hz=("Hz", "nadir of that loss"),
        plain_rocof_hz_per_s=("Hz/s", "steepest fall of that loss"),
        plain_settled_hz=("Hz", "deviation at equilibrium after that loss"),
        plain_zenith_hz=("Hz", "highest deviation after that loss"),
        plain_has_no_inertia=("1", "1 where that loss leaves the region's island without inertia"),
    ),
    **_on(
        "slot region indicator",
        plain_magnitude=(
            "1",
            "worst over the losses with no error, each scaled to the case's limit",
        ),
    ),
    **_on("slot tie", plain_flow_mw=("MW", "largest flow before any loss, or settled after one")),
    **_on("slot", has_no_power_flow=("1", "1 where a loss leaves the network no sound power flow")),
}

EVENTS = {
    **_on(
        "sample slot region",
        forecast_error_mw=("MW", "renewable forecast minus actual"),
        disturbance_mw=(
            "MW",
            "step felt, of errors, worst loss and script; a deficit is positive",
        ),
        error_step_mw=("MW", "change of the error; only where that is the step"),
        **{it.variable: (it.unit, it.meaning) for it in INDICATORS},
        worst_loss=("1", "position in `loss` of the one that comes nearest to a limit"),
        nadir_reached=("1", "0 where frequency falls further after the simulated time"),
        swing_growing=("1", "1 where a swing is still growing at the end, which is a violation"),
        shed_mw=("MW", "load shed on under-frequency; only where a script has stages"),
        surrogate_nadir_hz=("Hz", "the surrogate's nadir; NaN without one, or beside an estimate"),
        surrogate_rocof_hz_per_s=(
            "Hz/s",
            "the surrogate's RoCoF; NaN without one, or beside an estimate",
        ),
        surrogate_false_safe=("1", "1 where the surrogate called a violation safe"),
        estimated=("1", "flags of the values that are estimates; only in a screened run"),
    ),
    **_on(
        "sample slot region indicator",
        judged_magnitude=(
            "1",
            "worst over the losses, each scaled to the case's limit; only with a zenith limit or a "
            "loss's own",
        ),
    ),
    **_on(
        "sample slot tie",
        peak_flow_mw=("MW", "largest change of the tie's flow"),
        settled_flow_mw=("MW", "settled change of the tie's flow; only with emergency ratings"),
        flow_estimated=("1", "flags of the flows that are estimates; only in a screened run"),
    ),
    **_on(
        "sample slot",
        coi_nadir_hz=("Hz", "nadir of the centre of inertia"),
        coi_rocof_hz_per_s=("Hz/s", "steepest fall of the centre of inertia"),
        surrogate_out_of_range=("1", "1 where the event lies outside the surrogate's training"),
        coi_estimated=("1", "flags of those two that are estimates; only in a screened run"),
        simulated_losses=("1", "how many losses were simulated; only in a screened run"),
        audit_failed=("1", "1 where the slot's screen failed its audit, and so skipped nothing"),
    ),
}

LOG_AND_TRACES = {
    **_on(
        "entry",
        log_slot=("1", "slot of the log entry"),
        log_kind=("1", "kind of the log entry"),
        log_message=("1", "text of the log entry"),
    ),
    **_on(
        "worst",
        worst_sample=("1", "sample of the traced event, worst first"),
        worst_slot=("1", "slot of the traced event"),
    ),
    **_on("worst trace_time region", trace_frequency_hz=("Hz", "deviation from nominal frequency")),
    **_on("worst trace_time pool", trace_response_mw=("MW", "primary response")),
    **_on("worst trace_time tie", trace_flow_mw=("MW", "change of the tie's flow")),
}

# What a range's dataset adds to the variables of its days. No file stores these.
BY_TIME = {
    **_on(
        "slot",
        date=("1", "date of the run that the slot belongs to"),
        start=("1", "start of the slot on the case's own clock"),
        cost=("1", "cost of the slot"),
        energy_cost=("1", "its part for energy"),
        commitment_cost=("1", "its part for starts and stops"),
        reserve_cost=("1", "its part for reserve"),
        verdict=("1", "secure, undecided or not secure"),
        margin=("1", "share of its limit that the tightest test leaves; negative if broken"),
        binding_limit=("1", "what that test measures, and where"),
        binding_loss=("1", "the loss that comes nearest to a limit"),
        binding_loss_mw=("MW", "size of that loss"),
    ),
    **_on(
        "slot region",
        region_reserve_mw=("MW", "primary reserve of all the region's resources"),
        region_down_reserve_mw=("MW", "the same downward"),
        curtailed_mw=("MW", "renewable forecast that is not produced, with any held as reserve"),
    ),
}

VARIABLES = LABELS | DAY | PLAIN | EVENTS | LOG_AND_TRACES
