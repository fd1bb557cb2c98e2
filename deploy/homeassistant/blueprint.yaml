blueprint:
  name: Breathwatch apnea and silence alert
  description: >-
    Sends a critical notification, which sounds even on a muted iPhone or Android phone, when Breathwatch
    raises an apnea alarm, and when it goes silent or cannot see the sleeper. Breathwatch is not a medical device.
  domain: automation
  homeassistant:
    min_version: 2025.4.0
  input:
    apnea_sensor:
      name: Apnea sensor
      description: The bed's entity named Apnea.
      selector:
        entity:
          filter:
            integration: mqtt
            domain: binary_sensor
            device_class: safety
    notify_action:
      name: Notify action
      description: A phone's action, such as notify.mobile_app_pixel_8, or that of a notify group.
      default: notify.notify
      selector:
        text:
    repeat_s:
      name: Repeat every
      description: An apnea notification is repeated until the alarm ends or is acknowledged.
      default: 30
      selector:
        number: { min: 10, max: 600, unit_of_measurement: s, mode: box }
    repeat_silent_s:
      name: Repeat "not watched" every
      description: >-
        That notification is repeated until the bed is watched again. A phone that is out of reach,
        as in an outage of the Wi-Fi, never gets the ones that were sent meanwhile.
      default: 60
      selector:
        number: { min: 10, max: 3600, unit_of_measurement: s, mode: box }
    silent_s:
      name: Silent for
      description: How long the bed may go unwatched. The default lets the daemon or the broker restart.
      default: 30
      selector:
        number: { min: 15, max: 600, unit_of_measurement: s, mode: box }

# Each trigger leads to a look at the sensor as it is now, so the latest run is the only one needed.
mode: restart

trigger_variables:
  sensor: !input apnea_sensor

variables:
  bed: "{{ device_attr(sensor, 'name_by_user') or device_attr(sensor, 'name') or sensor }}"

triggers:
  - trigger: state
    entity_id: !input apnea_sensor
    to: "on"
  # One clock for both `unavailable` and `unknown`: a daemon that keeps crashing alternates between them.
  - trigger: template
    value_template: "{{ not has_value(sensor) }}"
    for:
      seconds: !input silent_s
  # The two above only see changes, and the trouble may have begun before they were listening.
  - trigger: homeassistant
    event: start
    id: catching_up
  - trigger: event
    event_type: automation_reloaded
    id: catching_up

actions:
  - if:
      - condition: trigger
        id: catching_up
    then:
      - wait_template: "{{ has_value(sensor) }}"
        timeout:
          seconds: !input silent_s

  - choose:
      - conditions: "{{ is_state(sensor, 'on') }}"
        sequence:
          - repeat:
              sequence:
                - action: !input notify_action
                  # One notification that fails must not end the repeats.
                  continue_on_error: true
                  data:
                    title: "Apnea alarm: {{ bed }}"
                    message: No breathing and no movement. Check the sleeper now.
                    data: &critical
                      # iOS
                      push:
                        interruption-level: critical
                        sound: { name: default, critical: 1, volume: 1.0 }
                      # Android
                      channel: alarm_stream
                      priority: high
                      ttl: 0
                - wait_template: >-
                    {{ not is_state(sensor, 'on') or is_state_attr(sensor, 'acknowledged', true) }}
                  timeout:
                    seconds: !input repeat_s
              until: "{{ not is_state(sensor, 'on') or is_state_attr(sensor, 'acknowledged', true) }}"

      - conditions: "{{ not has_value(sensor) }}"
        sequence:
          - repeat:
              sequence:
                - action: !input notify_action
                  continue_on_error: true
                  data:
                    title: "Not watched: {{ bed }}"
                    message: >-
                      {{ 'Breathwatch has gone silent' if is_state(sensor, 'unavailable')
                         else 'Breathwatch cannot see the sleeper' }}, so it cannot raise an apnea alarm.
                      Check the sleeper and the device.
                    data: *critical
                - wait_template: "{{ has_value(sensor) }}"
                  timeout:
                    seconds: !input repeat_silent_s
              until: "{{ has_value(sensor) }}"
