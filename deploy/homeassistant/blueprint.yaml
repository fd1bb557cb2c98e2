blueprint:
  name: Breathwatch apnea and silence alert
  description: >-
    Sends a critical notification, which sounds even on a muted iPhone or Android phone, when Breathwatch
    raises an alarm, and when it goes silent or cannot see the sleeper. A phone gets 500 notifications a day
    at most, so repeats slow down, and leave room for an apnea. Breathwatch is not a medical device.
  domain: automation
  homeassistant:
    min_version: 2025.4.0
  input:
    apnea_sensor:
      name: Apnea sensor
      description: The bed's entity named Apnea. Its other entities are found from this one.
      selector:
        entity:
          filter:
            integration: mqtt
            domain: binary_sensor
            device_class: safety
    # It has no default: notify.notify is whichever notifier comes first, and may be no phone.
    notify_action:
      name: Notify action
      description: >-
        A phone's action, such as notify.mobile_app_pixel_8, or that of a notify group. A mistyped one
        sends nothing, so unplug the device once and see that the phone rings.
      selector:
        text:
    other_alarms:
      name: Other alarms
      description: Those that ring besides apnea, long movement, a lost signal and a bed that is not watched.
      default: [rate_low]
      selector:
        select:
          multiple: true
          options:
            - { value: rate_low, label: Rate low }
            - { value: rate_high, label: Rate high }
            - { value: bed_exit, label: Bed exit }
    repeat_s:
      name: Repeat every
      description: >-
        Apnea and long movement are repeated until they end or are acknowledged: ten times at this pace,
        and then ever more slowly, down to once in 10 minutes.
      default: 30
      selector:
        number: { min: 10, max: 600, unit_of_measurement: s, mode: box }
    repeat_silent_s:
      name: First repeat of the rest after
      description: >-
        "Not watched" and the other alarms are repeated after this long, and then after twice as long
        each time, down to once an hour.
      default: 60
      selector:
        number: { min: 10, max: 3600, unit_of_measurement: s, mode: box }
    silent_s:
      name: Silent for
      description: How long the bed may go unwatched. The default lets the daemon or the broker restart.
      default: 30
      selector:
        number: { min: 15, max: 600, unit_of_measurement: s, mode: box }

# One run follows the bed for as long as there is trouble, and so can count what it has sent.
# A second one waits, so that a trigger which comes just as the first ends is not lost.
mode: queued
max: 2
max_exceeded: silent

trigger_variables:
  sensor: !input apnea_sensor
  other_alarms: !input other_alarms

variables:
  repeat_s: !input repeat_s
  repeat_silent_s: !input repeat_silent_s
  silent_s: !input silent_s
  # The worst thing that calls for attention, as a place in `troubles`, or 0.
  trouble: &trouble >-
    {% set bed = expand(device_entities(device_id(sensor) or '')) %}
    {% set alarms = bed | selectattr('state', 'eq', 'on') | map(attribute='attributes')
                        | selectattr('kind', 'defined') | list %}
    {% set known = alarms | selectattr('acknowledged', 'true') | rejectattr('reminding', 'true')
                          | map(attribute='kind') | list %}
    {% set calling = alarms | map(attribute='kind') | reject('in', known) | list %}
    {% set standby_until = bed | map(attribute='attributes.standby_until') | select('string') | join %}
    {% set on_standby = standby_until and (is_state(sensor, 'unknown') or as_datetime(standby_until) > now()) %}
    {% if is_state(sensor, 'on') and 'apnea' not in known %} 1
    {% elif 'long_movement' in calling %} 2
    {% elif 'signal_lost' in calling %} 3
    {% elif not (has_value(sensor) or on_standby or 'signal_lost' in known or 'sensor_fault' in known) %} 4
    {% elif 'rate_low' in calling and 'rate_low' in other_alarms %} 5
    {% elif 'rate_high' in calling and 'rate_high' in other_alarms %} 6
    {% elif 'bed_exit' in calling and 'bed_exit' in other_alarms %} 7
    {% else %} 0
    {% endif %}
  troubles:
    - { title: "", text: "" }
    - { title: Apnea alarm, text: No breathing and no movement. Check the sleeper now., urgent: true }
    - { title: Long movement, text: Violent movement that goes on. Check the sleeper now., urgent: true }
    - title: Signal lost
      text: Breathwatch cannot see the sleeper, so it cannot raise an apnea alarm. Check the sleeper and the radar.
    - title: Not watched
      text: so it cannot raise an apnea alarm. Check the sleeper and the device.
      silence: true
    - { title: Rate low, text: The sleeper breathes too slowly. Check the sleeper. }
    - { title: Rate high, text: The sleeper breathes too fast. Check the sleeper. }
    - { title: Bed exit, text: The sleeper has left the bed, and has not come back. }

triggers:
  - trigger: template
    value_template: *trouble
  # That only sees changes, and the trouble may have begun before it was listening.
  - trigger: homeassistant
    event: start
  - trigger: event
    event_type: automation_reloaded
  # A run ends with an error if the notify action does not exist, as before the phone's integration has loaded.
  - trigger: time_pattern
    seconds: /20

conditions: "{{ trouble > 0 }}"

actions:
  - variables:
      told: 0
      sent: 0
      due_at: 0
      # Trouble that comes and goes could use up the day's notifications. So each one that is not urgent
      # costs this long, 240 a day by default, and only ten can be sent ahead of their time.
      cost_s: "{{ 6 * repeat_silent_s }}"
      paid_at: 0
  - repeat:
      until: "{{ not trouble and looked_at >= paid_at }}"
      sequence:
        - variables:
            looked_at: "{{ now().timestamp() }}"
            trouble: *trouble
            is_urgent: "{{ 'urgent' in troubles[trouble] }}"
            is_silence: "{{ 'silence' in troubles[trouble] }}"
        - if: "{{ trouble != told }}"
          then:
            - variables:
                told: "{{ trouble }}"
                sent: 0
                due_at: "{{ looked_at + (silent_s if is_silence else 0) }}"
        - variables:
            next_at: >-
              {{ paid_at if not trouble else due_at if is_urgent else [due_at, paid_at - 9 * cost_s] | max }}
        - if: "{{ trouble > 0 and looked_at >= next_at }}"
          then:
            - variables:
                due_at: >-
                  {{ looked_at + ([repeat_s * 2 ** ([0, sent - 9, 12] | sort)[1], 600] | min if is_urgent
                                  else [repeat_silent_s * 2 ** ([sent, 12] | min), 3600] | min) }}
                paid_at: "{{ paid_at if is_urgent else [paid_at, looked_at] | max + cost_s }}"
                sent: "{{ sent + 1 }}"
            - action: !input notify_action
              # This covers a notification that fails. It does not cover an action that does not exist.
              continue_on_error: true
              data:
                title: >-
                  {{ troubles[trouble].title }}:
                  {{ device_attr(sensor, 'name_by_user') or device_attr(sensor, 'name') or sensor }}
                message: >-
                  {% if is_silence %}Breathwatch
                  {{ 'cannot see the sleeper' if is_state(sensor, 'unknown') else 'has gone silent' }},
                  {% endif %}{{ troubles[trouble].text }} Sent at {{ now().strftime('%H:%M') }}.
                data:
                  # A repeat replaces the one before. Android drops new ones once 25 to 50 are uncleared.
                  tag: "breathwatch-{{ sensor[-48:] }}-{{ trouble }}"
                  # iOS
                  push:
                    interruption-level: critical
                    sound: { name: default, critical: 1, volume: 1.0 }
                  # Android
                  channel: alarm_stream
                  priority: high
                  # The app's manual asks for this, but the push relay drops it. A phone that was out of
                  # reach gets old notifications when it is back, and so each says when it was sent.
                  ttl: 0
          else:
            - wait_template: >-
                {{ expand(sensor, device_entities(device_id(sensor) or '') | select('match', 'binary_sensor'))
                   | map(attribute='last_updated') | map('as_timestamp') | select('gt', looked_at)
                   | list | count > 0 }}
              timeout:
                seconds: "{{ ([0, next_at - looked_at, 60] | sort)[1] }}"
