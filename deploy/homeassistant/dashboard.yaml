# Replace bed_12 with your device id (in lower case, with _ for -), and paste the result into the
# raw configuration editor of a new dashboard. It needs no custom cards.
title: Breathwatch
views:
  - title: Bed
    path: bed
    icon: mdi:bed
    cards:
      - type: conditional
        conditions:
          - condition: state
            entity: binary_sensor.bed_12_apnea
            state: "on"
        card:
          type: markdown
          content: <ha-alert alert-type="error" title="Apnea alarm">Check the sleeper now.</ha-alert>

      - type: conditional
        conditions:
          - condition: state
            entity: binary_sensor.bed_12_long_movement
            state: "on"
        card:
          type: markdown
          content: <ha-alert alert-type="error" title="Long movement">Check the sleeper now.</ha-alert>

      - type: conditional
        conditions:
          - condition: state
            entity: binary_sensor.bed_12_output_problem
            state: "on"
        card:
          type: markdown
          content: <ha-alert alert-type="warning" title="Speaker or pin problem">An alarm may wake nobody.</ha-alert>

      - type: conditional
        conditions:
          - condition: state
            entity: binary_sensor.bed_12_standby
            state: "on"
        card:
          type: entities
          title: On standby
          entities:
            - { entity: sensor.bed_12_standby_until, name: Until, format: datetime }
            - { entity: button.bed_12_resume, name: Resume watching }

      - type: conditional
        conditions:
          - condition: state
            entity: binary_sensor.bed_12_apnea
            state_not: ["on", "off"]
        card:
          type: markdown
          content: <ha-alert alert-type="error" title="Not watched">No apnea alarm can be raised.</ha-alert>

      - type: entities
        title: Now
        state_color: true
        entities:
          - { entity: sensor.bed_12_breathing_rate, name: Breathing rate }
          - { entity: sensor.bed_12_pulse, name: Pulse }
          - { entity: sensor.bed_12_status, name: Status }
          - { entity: binary_sensor.bed_12_occupancy, name: In bed, icon: "mdi:sleep" }

      - type: entities
        title: Alarms
        state_color: true
        entities:
          - { entity: binary_sensor.bed_12_apnea, name: Apnea }
          - { entity: binary_sensor.bed_12_long_movement, name: Long movement }
          - { entity: binary_sensor.bed_12_rate_low, name: Rate low }
          - { entity: binary_sensor.bed_12_rate_high, name: Rate high }
          - { entity: binary_sensor.bed_12_bed_exit, name: Bed exit }
          - { entity: binary_sensor.bed_12_problem, name: Radar and signal }
          - { entity: binary_sensor.bed_12_output_problem, name: Speaker and pins }
          - type: divider
          - { entity: button.bed_12_acknowledge, name: Acknowledge alarm }
          - type: button
            name: I have checked the bed
            icon: mdi:eye-check
            action_name: Reset
            tap_action:
              action: perform-action
              perform_action: button.press
              target:
                entity_id: button.bed_12_reset_after_bed_check
              confirmation:
                text: This is not a mute. It ends the alarms about the sleeper. Have you checked the bed yourself?

      - type: entities
        title: Standby
        entities:
          - type: button
            name: For 15 min
            icon: mdi:power-standby
            action_name: Standby
            tap_action:
              action: perform-action
              perform_action: button.press
              target:
                entity_id: button.bed_12_standby_15_min
              confirmation:
                text: The bed will raise no alarm for 15 min.
          - type: button
            name: For 1 hour
            icon: mdi:power-standby
            action_name: Standby
            tap_action:
              action: perform-action
              perform_action: button.press
              target:
                entity_id: button.bed_12_standby_1_hour
              confirmation:
                text: The bed will raise no alarm for 1 hour.
          - type: button
            name: For 1 day
            icon: mdi:power-standby
            action_name: Standby
            tap_action:
              action: perform-action
              perform_action: button.press
              target:
                entity_id: button.bed_12_standby_1_day
              confirmation:
                text: The bed will raise no alarm for 1 day.

      - type: history-graph
        title: The last 12 hours
        hours_to_show: 12
        entities:
          - { entity: sensor.bed_12_breathing_rate, name: Breathing rate }
          - { entity: sensor.bed_12_pulse, name: Pulse }
          - { entity: sensor.bed_12_status, name: Status }
          - { entity: binary_sensor.bed_12_apnea, name: Apnea }

      - type: entities
        title: Last night
        entities:
          - { entity: sensor.bed_12_last_night_start, name: Lay down, format: time }
          - { entity: sensor.bed_12_last_night_end, name: Got up, format: time }
          - { entity: sensor.bed_12_last_night_time_in_bed, name: Time in bed }
          - { entity: sensor.bed_12_last_night_bed_exits, name: Bed exits }
          - { entity: sensor.bed_12_last_night_measurable, name: Measurable }
          - { entity: sensor.bed_12_last_night_turns, name: Turns }
          - { entity: sensor.bed_12_last_night_longest_unturned, name: Longest unturned }
          - type: divider
          - { entity: sensor.bed_12_last_night_median_rate, name: Median rate }
          - { entity: sensor.bed_12_last_night_usual_rate, name: Usual rate }
          - { entity: sensor.bed_12_last_night_lowest_rate, name: Lowest rate }
          - { entity: sensor.bed_12_last_night_highest_rate, name: Highest rate }
          - { entity: sensor.bed_12_last_night_median_pulse, name: Median pulse }
          - { entity: sensor.bed_12_last_night_pauses_per_hour, name: Pauses per hour }
          - { entity: sensor.bed_12_last_night_longest_pause, name: Longest pause }
          - { entity: sensor.bed_12_last_night_shallow_spells, name: Shallow spells }
          - { entity: sensor.bed_12_last_night_periodic_breathing, name: Periodic breathing }
          - { entity: sensor.bed_12_last_night_apnea_alarms, name: Apnea alarms }

      - type: entities
        title: Settings
        entities:
          - { entity: select.bed_12_preset, name: Preset }
          - { entity: number.bed_12_apnea_alarm, name: Apnea alarm after }
          - { entity: number.bed_12_low_rate_limit, name: Low rate limit }
          - { entity: number.bed_12_high_rate_limit, name: High rate limit }
          - { entity: number.bed_12_bed_exit_alarm, name: Exit (0 is off) }
          - { entity: text.bed_12_bed_exit_hours, name: Exit hours }
          - { entity: number.bed_12_movement_alarm, name: Movement (0 is off) }
          - { entity: number.bed_12_remind_after, name: Remind after }
          - { entity: button.bed_12_test, name: Test the speaker and pins }

      - type: markdown
        content: Breathwatch is not a medical device. A radar sees the chest move, not the air flow.
